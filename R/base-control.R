#' Settings of the fitting methods
#'
#' Every model function takes the result as its `control` argument. [sunreg-limits] lists every
#' limit of size, time and memory.
#'
#' @param tol A positive number: `"ep"`, `"mf"` and `"pfm"` stop once an iteration would
#'   move the approximation by less than about this many posterior standard deviations. Where
#'   EP integrates over unknown scales, its tolerance is at least 0.003 in a model with groups,
#'   0.01 under a normal approximation, and 0.02 under importance sampling.
#' @param max_iter A whole number: the most iterations of `"ep"`, `"mf"` and `"pfm"`. A fit that
#'   reaches it warns, and records `converged = FALSE`.
#' @param max_time Seconds, or `NULL`. A fit that is predicted to need longer is refused, and
#'   `"auto"` first looks for a quicker method that is as right. `NULL` gives `"iid"` and `"auto"`
#'   ten minutes, and sets no limit for another method, or for a model that only `"hmc"` can fit.
#'   The prediction is for two cores with AVX2, and never reads the clock.
#' @param sampler The exact sampler: `"tilting"` (minimax tilting, best with few censored rows),
#'   `"envelope"` (a radial envelope, best with many rows and few coefficients), or `"auto"` for
#'   whichever a short pilot predicts to be cheaper.
#' @param gibbs The Gibbs sampler: `"albert-chib"`, with the coefficients overrelaxed, or
#'   `"holmes-held"`, which integrates them out at a higher cost per sweep.
#' @param chains A whole number of chains, which share the `draws`. `NULL` gives 4 for `"gibbs"` and
#'   16 for `"hmc"`.
#' @param warmup A whole number of iterations to discard from each chain. `NULL` gives 250 for
#'   `"gibbs"`, and for `"hmc"` as many as its tuning needs. Few are needed, because chains start
#'   from draws from an approximation.
#' @param hyper `"integrate"` averages over unknown scales, covariances and kernel parameters.
#'   `"optimize"` fixes them where the evidence is largest (empirical Bayes).
#' @param progress `TRUE` or `FALSE`: show a progress bar once a fit has run for two seconds?
#' @param max_memory Bytes. Work that is predicted to need more is refused before it begins.
#' @param expand `TRUE` or `FALSE`: may `method = "auto"` sample an expansion of the posterior where
#'   the rows are many? A cubic then stands for most rows. It is used only if it is quicker, and if
#'   fresh draws measure its error as under 0.01 posterior sds. The fit prints that error, and
#'   holds it in `fit$diagnostics$expansion`. A method that you name always uses every row.
#' @param ... Must be empty.
#' @return A list of class `sun_control`.
#' @examples
#' lm_sun(dist ~ speed, cars, method = "gibbs", control = sun_control(chains = 2, warmup = 200))
#' @export
sun_control <- function(tol = 1e-4, max_iter = 1000, max_time = NULL,
                        sampler = c("auto", "tilting", "envelope"),
                        gibbs = c("albert-chib", "holmes-held"), chains = NULL, warmup = NULL,
                        hyper = c("integrate", "optimize"),
                        progress = getOption("sunreg.progress", interactive()),
                        max_memory = getOption("sunreg.max_memory", 4e9), expand = TRUE,
                        ...) {
  if (...length() > 0L) check_dots_empty(...)
  control <- list(
    tol = if (missing(tol)) tol else check_positive(tol, "tol"),
    max_iter = if (missing(max_iter)) max_iter else check_count(max_iter, "max_iter", 1),
    max_time = if (!is.null(max_time)) check_positive(max_time, "max_time", TRUE),
    sampler = if (missing(sampler)) sampler[1L] else check_option(sampler, "sampler"),
    gibbs = if (missing(gibbs)) gibbs[1L] else check_option(gibbs, "gibbs"),
    chains = if (!is.null(chains)) check_count(chains, "chains", 1),
    warmup = if (!is.null(warmup)) check_count(warmup, "warmup"),
    hyper = if (missing(hyper)) hyper[1L] else check_option(hyper, "hyper"),
    progress = check_flag(progress, "progress"),
    max_memory = check_positive(max_memory, "max_memory", TRUE),
    expand = if (missing(expand)) expand else check_flag(expand, "expand")
  )
  class(control) <- "sun_control"
  control
}

#' One of the choices that `sun_control()` lists for its argument `name`
#' @noRd
check_option <- function(x, name) check_choice(x, name, control_choices[[name]])

control_choices <- lapply(formals(sun_control)[c("sampler", "gibbs", "hyper")], eval)

#' A `control` argument as a checked list, whether it was written as a list or edited afterwards
#' @noRd
check_control <- function(control) {
  if (!is.list(control)) stop_expected(control, "control", "a result of `sun_control()`")
  unclass(do.call(sun_control, unclass(control)))
}

#' Check the arguments that all model functions share, and make them `rs_fit()`'s settings
#' @noRd
fit_settings <- function(method, draws, seed, threads, control) {
  control <- check_control(control)
  method <- check_choice(method, "method", c("auto", "iid", "hmc", "gibbs", "mf", "pfm", "ep"))
  draws <- check_count(draws, "draws")
  least <- switch(method, hmc = 1, ep = 0, mf = 0, pfm = 0, 2)
  if (draws < least) {
    stop_input(
      "`draws` must be at least ", least, " with method \"", method, "\". ",
      "Only \"ep\", \"mf\" and \"pfm\" work without draws."
    )
  }
  settings <- c(
    list(
      method = method, draws = draws, seed = resolve_seed(seed),
      threads = resolve_threads(threads), show_progress = control[["progress"]],
      precise = method == "auto", timed = !is.null(control[["max_time"]])
    ),
    control
  )
  settings$progress <- NULL
  settings$expand <- settings$expand && method == "auto"
  settings
}

#' A whole-number seed: the one given, or for `NULL` one from R's generator
#' @noRd
resolve_seed <- function(seed) {
  if (is.null(seed)) {
    return(floor(stats::runif(1L) * 2147483647))
  }
  if (!is_number(seed) || abs(seed) > 2^52 || seed != floor(seed)) {
    stop_expected(seed, "seed", "a whole number or NULL")
  }
  if (seed < 0) 2^52 - seed else as.double(seed)
}

#' The number of threads, where 0 means all cores; `NULL` gives 2 under `R CMD check`
#' @noRd
resolve_threads <- function(threads = getOption("sunreg.threads")) {
  if (!is.null(threads)) {
    return(check_count(threads, "threads", 1))
  }
  if (under_check()) 2 else 0
}

under_check <- function() {
  nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_")) ||
    !match(Sys.getenv("_R_CHECK_LIMIT_CORES_"), c("", "false", "FALSE"), 0L)
}
