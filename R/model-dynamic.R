#' Dynamic regression
#'
#' Fits a regression whose coefficients change over time:
#' \eqn{\beta_t = G \beta_{t-1} + N(0, W)}, with \eqn{\beta_0 \sim N(a_0, P_0)}. Each row of the
#' data is one time. Observations may be binary, censored, Gaussian, ordered, multinomial or a mix.
#'
#' The states are the coefficients that [mv_sun()] would give the same formula. A row with a missing
#' response or predictor keeps its time, at which it is not observed. With `subset`, the rows
#' selected are the times. All methods but `"iid"` take time and memory in proportion to the length
#' of the series.
#'
#' @section States:
#' `coef(fit)` is a matrix of times by states, and `coef(fit, statistic = "sd")` gives their
#' posterior sds. In [summary()][summary.sunfit] and `as.matrix()` they run time by time, named
#' `"x[t]"`, and estimated scales of `W` are named `"state_sd[x]"`.
#'
#' An ordered response always has an intercept among the states, which holds the location of its
#' cutpoints. They do not change over time, sum to zero, and follow the states in `summary()` and
#' `as.matrix()`. They keep the default prior of [ordinal_sun()].
#'
#' | `type` | The state at time \eqn{t}, given the responses |
#' | --- | --- |
#' | `"smoothed"` | At all times |
#' | `"filtered"` | Up to \eqn{t} |
#' | `"predicted"` | Before \eqn{t} |
#'
#' The last two are computed when asked for. Under `"iid"`, exact draws of the series so far are
#' carried forward by importance weights, and made afresh whenever a mean would be less precise than
#' that of `draws` independent draws. The other methods use one forward pass of moment matching,
#' which is an approximation unless every response is normal and seen exactly.
#' The default `P0`, `W` and
#' `sigma` have priors that are scaled by the whole series, so give them yourself for a strict test
#' out of sample.
#'
#' @section Forecasts:
#' In [predict()][predict.sunfit] and [simulate()][simulate.sunfit], the rows of `newdata` are the
#' times that follow the last one. A column `.time` gives other times, past or future. Each draw
#' is one path of the states, so draws at different times can be summed or compared.
#'
#' @section Default priors:
#' They depend on no unit, origin, reference level or contrast. The initial state has the
#' [default prior][prior_normal] of a regression. If you give `a0` alone, its covariance is widened
#' to reach from `a0` to that prior's mean.
#'
#' The coefficients of the [standardised columns][sunfit-groups] drift independently. So the level
#' drifts at the predictors' centre, and a change of slope turns the line about that centre. Each
#' sd is log-normal with a log sd of 1.5, and at its median the term drifts by the latent response's
#' spread over the whole series. The states and `"state_sd[x]"` are always for the columns as given.
#'
#' Whatever you give in `G` or `W` is in the data's own units, and for the columns as given. The
#' model then depends on their coding, and so columns are only rescaled if `G` is not a multiple of
#' the identity, or if `W` gives the intercept's noise.
#'
#' @inheritParams gp_sun
#' @param formula A formula. Several responses are given as in [mv_sun()].
#' @param G The transition. A number or a vector stands for a diagonal matrix, and `NULL` for the
#'   identity. To vary with time, give a list of matrices, or an array whose third dimension is
#'   time, long enough for any forecast.
#' @param W The covariance of the states' noise, given as `G` is; a variance of zero keeps a state
#'   from drifting. `NULL` estimates it under the default prior. A
#'   [scale prior][prior_exponential] is for each state's sd, and a list gives each state a scale
#'   prior, `NULL` or a known variance.
#' @param a0 The initial mean: one number, or one per state. `NULL` is zero if you give `P0`, and
#'   otherwise the default prior's mean. Here and in `G`, `W` and `P0`, names are matched to the
#'   states'.
#' @param P0 The initial covariance: a number, a vector of variances, a matrix, or `NULL` for the
#'   default.
#' @param prior A prior on the initial state, as in [tobit_sun()] but with a known scale. It
#'   replaces `a0` and `P0`.
#' @return A [sunfit].
#' @seealso [tobit_sun()] for the methods, and [mv_sun()] for the constraints on `Sigma`.
#' @examples
#' # The daily direction of the DAX, given that of the FTSE
#' rises <- as.data.frame(diff(EuStockMarkets) > 0)
#' fit <- dynamic_sun(DAX ~ FTSE, rises, W = 0.001, method = "ep", draws = 0)
#' matplot(coef(fit), type = "l")
#' tail(coef(fit, type = "filtered"), 3)
#' predict(fit, data.frame(FTSE = c(TRUE, FALSE)))
#'
#' # A local level, with both scales estimated
#' river <- dynamic_sun(flow ~ 1, data.frame(flow = c(Nile)), "gaussian", method = "ep")
#' predict(river, data.frame(year = 1971:1973), interval = "prediction")
#' @export
dynamic_sun <- function(formula, data, family = "probit", G = NULL, W = NULL, a0 = NULL, P0 = NULL,
                        left = 0, right = Inf, sigma = NULL, Sigma = NULL, skew = 0, ...,
                        prior = NULL, method = "auto", draws = 4000, subset, weights,
                        weight_type = NULL, offset, na.action, contrasts = NULL, seed = NULL,
                        threads = getOption("sunreg.threads"), control = sun_control(),
                        dist = "gaussian", df = NULL) {
  check_model_dots(...)
  settings <- fit_settings(method, draws, seed, threads, control)
  parts <- joint_frames(
    joint_formulas(formula, parent.frame()), family, environment(), parent.frame(),
    c("left", "right", "sigma"), keep_unseen = TRUE
  )
  parts$times <- parts$data$n + length(parts$data$omitted)
  parts$data$variables$.time <- kept_positions(parts$data)
  parts$centred <- TRUE
  designs <- joint_designs(parts, contrasts)
  spec <- new_spec(parts, c("sunfit_dynamic", "sunfit_joint"), settings, designs)
  spec <- add_joint_errors(spec, Sigma, environment())
  if (!is.null(prior) && !(is.null(a0) && is.null(P0))) {
    warn_sunreg("prior", "`prior` replaces `a0` and `P0`, which are not used.")
  }
  spec$cutpoints <- default_cutpoints(spec)
  model <- canonical_model(spec)
  start <- initial_state(spec, model, prior, a0, P0)
  spec <- add_prior(spec, start)
  transition <- state_matrices(G %||% 1, "G", spec)
  spec$dynamics <- list(transition = transition, noise = state_noise(spec, W, transition))
  title <- paste0("Dynamic regression (", describe_families(spec$responses), ")", law_suffix(spec))
  spec <- describe_states(spec, start, spec$dynamics$noise)
  fit_spec(spec, complete_model(spec, model), match.call(), "dynamic_sun", title)
}

# The prior on the coefficients is that of the state at time 0.
#' @export
complete_model.sunspec_dynamic <- function(spec, model) {
  start <- spec$coefficient_prior
  conditions <- start[["conditions"]]
  if (!is.null(conditions)) conditions$time <- numeric(unit_count(conditions))
  model <- regression_model(spec, model, conditions)
  model$prior <- c(spec$dynamics, list(
    kind = "states", times = spec$times, initial_mean = start$normal$mean,
    initial_cov = start$normal$cov
  ))
  model
}

#' For how many times a spec's `G` and `W` are given, if they vary with time
#' @noRd
state_horizons <- function(spec) {
  horizons <- c(G = dim(spec$dynamics$transition)[3L], W = dim(spec$dynamics$noise)[3L])
  horizons[!is.na(horizons)]
}

#' Give a spec what the print says of its states, and a name for each state at each time
#' @noRd
describe_states <- function(spec, start, noise) {
  scales <- if (is.list(noise)) noise$scales
  spec$states <- spec$names
  spec$names <- paste0(spec$states, "[", rep(seq_len(spec$times), each = length(spec$states)), "]")
  label <- if (is.null(scales)) {
    "fixed"
  } else {
    paste0(
      "sds ", enumerate(vapply(scales, format_scale, ""), 2L),
      if (!is.null(noise[["map"]])) ", where defaults are for standardised terms"
    )
  }
  spec$priors <- c(list(`initial state` = start$source, W = label), spec$priors)
  spec
}

#' @export
spec_data.sunspec_dynamic <- function(spec, newdata = NULL, response = FALSE, fitted = spec$data) {
  data <- NextMethod()
  time <- data$variables[[".time"]] %||% (spec$times + kept_positions(data))
  bad <- if (is.numeric(time)) !is.finite(time) | time < 1 | time != floor(time) else TRUE
  check_rows(bad, time, ".time", "a whole number of at least 1", data)
  horizons <- state_horizons(spec)
  for (name in names(horizons)) {
    known <- horizons[[name]]
    if (max(time) > known) {
      stop_input(
        "`", name, "` is given for ", known, " times, too few to forecast time ", max(time), "."
      )
    }
  }
  data$variables$.time <- time
  data
}

#' @export
spec_latent.sunspec_dynamic <- function(spec, data) {
  c(NextMethod(), list(fields = list(time = data$variables$.time)))
}

#' @rdname dynamic_sun
#' @param object A fit from `dynamic_sun()`.
#' @param type `"smoothed"`, `"filtered"` or `"predicted"`.
#' @param statistic `"mean"` or `"sd"`.
#' @export
coef.sunfit_dynamic <- function(object, type = c("smoothed", "filtered", "predicted"),
                                statistic = c("mean", "sd"), ...) {
  check_dots_idle(...)
  object <- check_fit(object, "object")
  type <- check_choice(type, "type", c("smoothed", "filtered", "predicted"))
  statistic <- check_choice(statistic, "statistic", c("mean", "sd"))
  values <- if (type == "smoothed") {
    stacked <- object[[if (statistic == "mean") "coefficients" else "sd"]]
    states <- seq_len(length(stacked) - cutpoint_count(object$spec))
    matrix(stacked[states], object$spec$times, byrow = TRUE)
  } else {
    refit(object, routine = rs_filter)[[type]][[statistic]]
  }
  matrix(values, object$spec$times, dimnames = list(NULL, object$spec$states))
}

#' @export
print.sunfit_dynamic <- function(x, ...) {
  fit <- check_fit(x, "x")
  print.sunfit(fit, ...)
  writeLines(wrap_lines(paste0(
    "The states shown are the last of ", count_of(fit$spec$times, "time"),
    "; coef() gives all. Filtered and predicted states come from ",
    if (x$method == "iid") "weighted exact draws." else "one forward pass of moment matching."
  )))
  invisible(x)
}
