#' Limits of size, time and memory
#'
#' Input past one of these limits is refused with an error of class `sunreg_limit_error`, which
#' names the cause and what to do instead.
#'
#' @section Time:
#' Times are predicted by counting operations, for two cores with AVX2. They never depend on the
#' clock, so one seed gives one result on any machine, and a slower machine can take several times
#' as long. `max_time` is set in [sun_control()].
#'
#' | Work | Limit if `max_time` is `NULL` |
#' | --- | --- |
#' | `method = "auto"` | 600 seconds |
#' | `"auto"` on a model that only `"hmc"` can fit | None |
#' | `"auto"` with no censored or discrete response, and at most two unknown scales | None |
#' | `"iid"` with a censored or discrete response, and [tmvn_sample()] | 600 seconds |
#' | `"pfm"` on groups, which needs a solve for each effect | 600 seconds |
#' | Any other method that you name | None |
#'
#' A `max_time` that you give binds them all. The prediction counts `draws`, `chains` and `warmup`,
#' and the search for the unknown scales and cutpoints, which grows as the cube of their number. A
#' factor with very many levels is refused before its design matrix is built.
#'
#' A refusal comes before any sampling if the model's size shows that it must. Otherwise it comes
#' after the pilot of `"iid"`, the warm-up of `"hmc"`, or an approximation that fails its check.
#'
#' `"hmc"` lengthens its chains up to 16 times. Chains that have not converged may do so until
#' `max_time`, or 600 seconds.
#'
#' @section Memory:
#' `max_memory` in [sun_control()] is 4 GB, or the option `sunreg.max_memory`. It limits each large
#' piece of work, and not their sum. A fit keeps its limit for the functions that use it. Work is
#' also refused if `ulimit -v` or `ulimit -d` leaves too little for it, and those reduce the threads
#' to one for each 256 MB left.
#'
#' | Work | Bytes, roughly |
#' | --- | --- |
#' | A design with n rows and p columns, where p < n | 8np + 100p^2 |
#' | The draws | 10 for each draw of each coefficient |
#' | `"hmc"` on groups | 4,000 for each effect, with 16 chains |
#' | `"iid"` or `"gibbs"` on groups, and the effects' draws | 8 for each draw of each effect |
#' | Crossed factors, with k effects outside the largest | 40k^2 |
#' | A grouping term with k effects to a level | 8k^2 for each level |
#' | A Gaussian process on n rows | 32n^2, and far more under `"hmc"` |
#' | The covariance of p coefficients | 24p^2 to 110p^2 |
#' | `log_lik()` | 8 for each draw of each row |
#' | `posterior_epred()`, `posterior_predict()` | 16 for each draw, row and class or response |
#' | `simulate()` | 32 for each simulation of each row |
#' | `pp_check()`, `loo(save_psis = TRUE)` | 48 for each draw of each row |
#'
#' The exact sampler by tilting, `"holmes-held"`, series and [sun()] distributions check their
#' matrices in the same way. Where a method needs a latent value for each row, a row counts as often
#' as its weight.
#'
#' @section Size:
#' | What | Most | Beyond it |
#' | --- | --- | --- |
#' | Responses whose covariance is estimated | 30 | Give `Sigma` |
#' | Alternatives whose covariance is estimated | 30 | Give `Sigma` |
#' | The same, by another method than `"hmc"` | 10 | Use `"hmc"` |
#' | Correlated conditions in a probability of a [sun()] distribution | 1,500 | Use [sun_sample()] |
#' | Combinations of earlier responses in a system's prediction | 20,000 | Average `simulate()` |
#' | Rows or columns of one result | 2^31 - 1 | Work in parts |
#' | Latent rows, and entries in the sparse matrix of the groups | 2^32 - 1 | Use fewer |
#'
#' A fit keeps the draws of its random effects if there are at most 25 million values, or 500,000
#' under `"ep"` and `"mf"`. Beyond that a sampler keeps all terms but the largest, and a verb draws
#' the levels that it needs. For a verb on every row, that can take longer than the fit
#' did. A sampler keeps up to a quarter of `max_memory` if the largest term has three or
#' more effects to a level, and `"pfm"` keeps all. The means and sds are always kept.
#'
#' If weights add up to more than 500,000, `loo()`, `waic()` and `kfold()` give one pointwise result
#' for each row of the data, and not for each copy. Residual plots and `pp_check()` show a random
#' sample of at most 100,000 copies, and `pp_check()` at most 20 million replicated values.
#'
#' @name sunreg-limits
#' @aliases sunreg_limit_error
NULL
