#' Bayesian tobit regression
#'
#' Fits a linear model for a latent response \eqn{z = x'\beta + \epsilon} that is recorded only
#' between two limits, or is known only to lie in an interval. Its [errors][sunfit-errors] may have
#' heavy tails, skew or a scale that varies, and the sample may be truncated.
#'
#' The coefficients are effects on the *latent* response. For the response as recorded, use
#' [predict()][predict.sunfit] or [average_effects()].
#'
#' @section Methods:
#' | `method` | Gives | Use it |
#' | --- | --- | --- |
#' | `"iid"` | Exact, independent draws | Whenever it is within reach |
#' | `"hmc"` | Hamiltonian Monte Carlo on the true posterior | Beyond that reach; it tunes itself |
#' | `"ep"` | Expectation propagation | Where sampling is slow; usually very close to exact |
#' | `"gibbs"` | Gibbs sampling | As an independent check, or for a wide prior on a wide design |
#' | `"pfm"` | Partially factorised variational Bayes | With many more coefficients than rows |
#' | `"mf"` | Mean-field variational Bayes | For the mode; it understates uncertainty |
#'
#' `"auto"` takes the first of these that applies, by predicted times that never read the clock:
#' 1. `"iid"`, if it needs under a fiftieth of a second, or at most 1.5 times as long as the next
#'    two. There must be at most one unknown scale or correlation, or two if nothing is censored.
#' 2. `"hmc"` on an expansion of the likelihood, if the rows are many. See below.
#' 3. `"hmc"`, if it needs under about a minute, or no longer than `"ep"` and its check. With more
#'    coefficients than rows, known scales and a prior so wide that the errors hardly matter,
#'    `"gibbs"` by Holmes and Held's sweep comes first, and is kept if it passes the same checks.
#' 4. `"ep"`, with a message, if a check against the true posterior puts the error of each
#'    parameter's mean and 95% limits under 0.1 posterior sds.
#' 5. `"hmc"`, if it is within [`max_time`][sunreg-limits]. Otherwise the fit is refused.
#'
#' Other [errors][sunfit-errors] than normal ones with one scale and a known skew need `"hmc"`, or
#' for some of them `"ep"`. [prior_horseshoe()] needs `"hmc"`. `"auto"` keeps to the methods that a
#' model can use.
#'
#' `"hmc"` runs on, within limits, until every parameter's R-hat and effective sample size are good,
#' and warns if they are not.
#'
#' `"hmc"` and `"gibbs"` sample an unknown `sigma` with the coefficients. The others integrate it
#' out on a grid, whose error is under 0.005 posterior standard deviations. Under `"iid"` the grid's
#' weights come from the exact sampler, and under the approximations from expectation propagation.
#'
#' @section Many rows:
#' From about 1,500 rows, `"auto"` may replace most rows' log likelihood by one cubic. It keeps as
#' they are the few rows that do not fit, such as those of a rare level. With one grouping term of
#' 500 or more levels, it first integrates out each level's effects by adaptive quadrature.
#'
#' That is an approximation, so its error is measured on fresh draws. The fit is kept only if that
#' error is under 0.01 posterior sds, which is less than the Monte Carlo error of 4,000 independent
#' draws. It prints the error. [check_approximation()] compares it with chains on every row, and
#' `control = sun_control(expand = FALSE)` or naming a `method` turns it off.
#'
#' There is no expansion for the horseshoe, an unknown prior scale, `hyper = "optimize"`, several
#' grouping terms, processes or series, or where a row has four or more bounded latent values.
#'
#' @section Weights:
#' | `weight_type` | A row with weight \eqn{w} | `nobs()` |
#' | --- | --- | --- |
#' | `"frequency"` | Counts \eqn{w} times: its likelihood has that power | The weights' sum |
#' | `"precision"` | Has its error's variance divided by \eqn{w}, as in `lm()` | The rows fitted |
#'
#' A weight of zero drops its row from the fit. A survey's sampling weights are of neither type, and
#' `weight_type = "sampling"` is refused.
#'
#' Frequencies may be fractions. `"iid"`, `"gibbs"`, `"pfm"` and [as_sun()] need a latent value for
#' each copy of a row that is censored, discrete or skewed, so they refuse fractions on such rows,
#' and `"auto"` passes them over. `"hmc"` simulates the probability of a row with four or more
#' bounded latent values. A fractional power of it then has a bias, of third order in the
#' simulation's small error.
#'
#' Precisions are for numeric responses, censored or not, and apply to all the errors of a row.
#' `sigma` is the scale at a precision of 1, and random effects are not weighted. Prediction
#' intervals, simulations, `log_lik()` and the means of censored responses use each row's precision,
#' so new data need the columns that `weights` came from, or else a column `weights`. A row of zero
#' precision is predicted as if that were 1. `residuals()` are not weighted, as for `lm()`, but
#' quantile residuals allow for the precision. Average effects count each row once. Multiplying all
#' precisions by a constant changes only `sigma`, under the default priors too.
#'
#' @param formula A formula. The response is numeric, or a [survival::Surv()] object with left,
#'   right or interval censoring. `cbind()` or a list of formulas means several responses, and is
#'   handed to [mv_sun()]; the ends of an interval are `Surv(lower, upper, type = "interval2")`.
#'   Give thousands of predictors as one matrix term. Terms such as `(1 | g)` add
#'   [random effects][sunfit-groups]. A term that R would read as something else is an error that
#'   says what to write: `x^2` for `I(x^2)`, `stats::lag()`, and other packages' special terms,
#'   such as `strata()`, `pspline()` and `s()`.
#' @param data A data frame, list or environment. Variables not in it are taken from the formula's
#'   environment. Labelled columns from package haven are their codes, with SPSS's missing codes as
#'   `NA`. A function such as `as_factor()` gets their labels too, and also the missing codes if no
#'   term computes with the column. Columns of class `integer64` are numbers, and keep all their
#'   digits as identifiers.
#' @param left,right The limits: one number, or one per row, looked up in `data` first. A response
#'   at or past a limit is censored there, as is one that differs from it only in the seventh digit
#'   or later. `NA` or an infinite value means no limit. Give a limit as the response records it,
#'   after any rounding or transformation: a pile of values at a rounded limit is refused. If you
#'   give no `left`, negative values are refused.
#'
#'   If only the censored rows have a limit, as in `left = ifelse(below, y, -Inf)`, the rest have
#'   unknown limits. Predictions and checks are then those of a `Surv` response.
#' @param sigma The error's scale (not its variance): a positive number or one per row if known, a
#'   [scale prior][prior_exponential] if not, or `NULL` for the default prior. A formula such as
#'   `~ z`, or [prior_log_linear()], makes its log [depend on predictors][sunfit-errors].
#' @param skew The shape of skew-normal or skew-t errors, as `alpha` in `sn::dsn(omega = sigma)`: a
#'   number if known, where 0 is no skew. `NULL` or `prior_normal(mean, sd)` estimates it.
#' @param dist The [errors' distribution][sunfit-errors]: `"gaussian"`, `"logistic"`, `"t"`,
#'   `"extreme"` or `"gumbel"`.
#' @param df For `"t"`: a positive number of degrees of freedom, or `NULL` to estimate them.
#' @param truncated `TRUE` if rows at or past the limits were never recorded, and not censored.
#' @param ... Must be empty, so that a misspelt argument is an error.
#' @param prior The prior on the coefficients: [prior_normal()], [prior_skew_normal()], a [sun()]
#'   distribution, or `NULL` for the [default][prior_normal], which does not depend on the data's
#'   units. [prior_default()] widens that. [prior_horseshoe()] is for many predictors.
#' @param method `"auto"`, `"iid"`, `"hmc"`, `"gibbs"`, `"mf"`, `"pfm"` or `"ep"`; see the methods
#'   in [tobit_sun()].
#' @param draws A whole number of draws to keep, over all chains. With `"mf"`, `"pfm"` and `"ep"`
#'   they come from the approximation, and 0 skips them.
#' @param subset A logical or index vector that selects rows, looked up in `data` first.
#' @param weights A number of zero or more for each row, looked up in `data` first.
#' @param weight_type What `weights` mean: `"frequency"` or `"precision"`; see the weights in
#'   [tobit_sun()]. It may be left out if they are all 1, or if they are whole numbers and some
#'   response is censored or discrete. They are then frequencies.
#' @param offset A number for each row, added to the linear predictor. `offset()` also works in a
#'   formula.
#' @param na.action A function, or its name, for rows with missing values. The default is
#'   `getOption("na.action")`.
#' @param contrasts A named list of contrasts for factors, as in [stats::glm()].
#' @param seed A whole number, or `NULL` to take one from R's generator so that [set.seed()] works.
#'   A seed repeats a fit exactly on one machine. Another processor rounds differently, which can
#'   tip a sampler into other draws from the same posterior.
#' @param threads A whole number, or `NULL` for all cores. It never changes a result. Fewer are used
#'   if a limit on memory (`ulimit -v`) leaves no room for them.
#' @param control A result of [sun_control()].
#' @param random The prior of the covariance of [random effects][sunfit-groups]: a
#'   [scale prior][prior_exponential], [prior_lkj()], a known sd or covariance matrix, a list of
#'   those named by grouping factor, or `NULL` for the default.
#' @return A [sunfit].
#' @examples
#' if (requireNamespace("survival", quietly = TRUE)) {
#'   fit <- tobit_sun(durable ~ age + quant, survival::tobin)
#'   print(summary(fit))
#'   predict(fit, data.frame(age = 50, quant = 250), type = "censored")
#' }
#'
#' # Stopping distances that could be measured only up to 60 feet
#' tobit_sun(pmin(dist, 60) ~ speed, cars, left = -Inf, right = 60, method = "ep")
#' @export
tobit_sun <- function(formula, data, left = 0, right = Inf, sigma = NULL, skew = 0, ...,
                      prior = NULL, method = "auto", draws = 4000, subset, weights,
                      weight_type = NULL, offset, na.action, contrasts = NULL, seed = NULL,
                      threads = getOption("sunreg.threads"), control = sun_control(), random = NULL,
                      dist = "gaussian", df = NULL, truncated = FALSE) {
  check_model_dots(...)
  call <- match.call()
  if (!missing(formula) && several_responses(formula)) {
    return(hand_to_mv(call, "tobit", parent.frame()))
  }
  formula <- check_formula(formula, env = parent.frame())
  set <- model_frames(list(formula), environment(), parent.frame(), c("left", "right", "sigma"))
  censored <- !check_flag(truncated, "truncated") && !(missing(left) && missing(right))
  if (censored && inherits(frame_response(set$frames[[1L]]), "Surv")) {
    stop_input("A Surv response carries its own censoring. Leave out `left` and `right`.")
  }
  if (has_matrix_response(set)) {
    return(hand_to_mv(call, "tobit", parent.frame()))
  }
  settings <- fit_settings(method, draws, seed, threads, control)
  fit_scalar(if (truncated) "truncated" else "tobit", set, settings, environment(), call)
}
