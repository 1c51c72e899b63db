# The `...` of the model functions, which take nothing there.

# Arguments of other packages' model functions, and what stands for each here.
foreign_arguments <- c(
  family = paste(
    "The function names the family: `lm_sun()`, `probit_sun()`, `tobit_sun()`, `ordinal_sun()`,",
    "`mnprobit_sun()` or `count_sun()`. For a logit link, give `dist = \"logistic\"`."
  ),
  link = paste(
    "The link follows from the errors' law, `dist`: it is the probit by default, and the logit",
    "with `dist = \"logistic\"`."
  ),
  same_advice(c("scale", "dispformula", "dispersion"), paste(
    "The errors' scale is `sigma`: a number if it is known, or a formula such as `sigma = ~ z`."
  )),
  same_advice(c("correlation", "autocor", "corstr"), correlation_advice),
  random = "This model has no random effects.",
  fixed = "Give the fixed effects as `formula`.",
  nominal = "For effects that differ by class, use `mnprobit_sun()` with `type = \"sequential\"`.",
  same_advice(c("cluster", "robust", "vcov"), paste(
    "For rows that share a group, write `(1 | g)` in the formula. For robust standard errors, give",
    "the fit to `sandwich::sandwich()` or `sandwich::vcovCL()`."
  )),
  same_advice(c("iter", "mcmc", "nitt", "thin"), "Give the number of draws to keep as `draws`."),
  same_advice(
    c("chains", "warmup", "burnin"),
    "Give the sampler's settings as in `control = sun_control(chains = 4, warmup = 500)`."
  ),
  cores = "Give the number of cores as `threads`.",
  algorithm = "Choose the algorithm with `method`.",
  reflevel = "`mnprobit_sun()` takes the reference class as `reference`.",
  same_advice(c("REML", "nAGQ", "Hess", "start"), "The fit has no need of it, so leave it out.")
)

#' Refuse anything in a model function's `...`, and say what to write in its place
#' @noRd
check_model_dots <- function(...) {
  if (...length() == 0L) {
    return(invisible())
  }
  if ("truncated" %in% ...names()) {
    stop_input("`truncated` is only for `tobit_sun()` with one response.")
  }
  if ("sigma" %in% ...names()) {
    stop_input("`sigma` is for one response. Give this model's error covariance as `Sigma`.")
  }
  found <- intersect(...names(), c("dist", "df"))
  if (length(found) > 0L) stop_one_error(found[1L])
  found <- intersect(...names(), names(foreign_arguments))
  if (length(found) > 0L) {
    stop_input("Unknown argument `", found[1L], "`. ", foreign_arguments[[found[1L]]])
  }
  check_dots_empty(...)
}
