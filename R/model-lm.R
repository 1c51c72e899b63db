#' Bayesian linear regression
#'
#' Fits \eqn{y = x'\beta + \epsilon} with normal or skew-normal errors, whose scales may differ by
#' row, or with a known covariance between the rows. For heavy tails, and an estimated skew or scale
#' function, see [sunfit-errors].
#'
#' @inheritParams tobit_sun
#' @param formula A formula with a numeric response. `cbind()` or a list of formulas means several
#'   responses, and is handed to [mv_sun()].
#' @param Sigma In place of `sigma`, the known covariance matrix of the errors, with a row for each
#'   row of the data before `subset` and `na.action`. Predictions treat a new error as independent
#'   of the fitted ones. With several responses, as in [mv_sun()].
#' @return A [sunfit].
#' @seealso [tobit_sun()] for the methods.
#' @examples
#' fit <- lm_sun(dist ~ speed, cars)
#' predict(fit, data.frame(speed = c(10, 20)), interval = "prediction")
#'
#' # Means of several values, whose variances fall with their numbers
#' means <- aggregate(dist ~ speed, cars, mean)
#' means$n <- as.vector(table(cars$speed))
#' lm_sun(dist ~ speed, means, weights = n, weight_type = "precision")
#'
#' # Autoregressive errors with a known covariance
#' lake <- data.frame(level = c(LakeHuron), year = c(time(LakeHuron)))
#' lm_sun(level ~ year, lake, Sigma = 1.3 * toeplitz(0.8^(seq_len(nrow(lake)) - 1)))
#' @export
lm_sun <- function(formula, data, sigma = NULL, Sigma = NULL, skew = 0, ..., prior = NULL,
                   method = "auto", draws = 4000, subset, weights, weight_type = NULL, offset,
                   na.action, contrasts = NULL, seed = NULL, threads = getOption("sunreg.threads"),
                   control = sun_control(), random = NULL, dist = "gaussian", df = NULL) {
  check_model_dots(...)
  call <- match.call()
  if (!missing(formula) && several_responses(formula)) {
    return(hand_to_mv(call, "gaussian", parent.frame()))
  }
  formula <- check_formula(formula, env = parent.frame())
  set <- model_frames(list(formula), environment(), parent.frame(), "sigma")
  if (has_matrix_response(set)) {
    return(hand_to_mv(call, "gaussian", parent.frame()))
  }
  cov <- NULL
  if (!is.null(Sigma)) {
    if (check_choice(dist, "dist", names(error_laws)) != "gaussian") {
      stop_input("`Sigma` is the covariance of normal errors. With `dist`, give scales as `sigma`.")
    }
    cov <- row_covariance(Sigma, set)
    set$rows$sigma <- sqrt(diag(cov))
    if (is_diagonal(cov)) cov <- NULL else check_uncoupled(set, skew)
    if (!is.null(cov) && has_precisions(set)) cov <- cov / tcrossprod(sqrt(frame_precisions(set)))
  }
  settings <- fit_settings(method, draws, seed, threads, control)
  fit_scalar("gaussian", set, settings, environment(), call, cov)
}

#' The part of `Sigma` for the rows of a frame set
#' @noRd
row_covariance <- function(Sigma, set) {
  if (!is.null(set$rows[["sigma"]]) || has_scale_frame(set)) {
    stop_input("Give only one of `sigma` and `Sigma`.")
  }
  cov <- unname(check_symmetric(Sigma, "Sigma", set$n_given))
  if (is.null(set$position)) cov else cov[set$position, set$position, drop = FALSE]
}

#' Refuse what has no meaning for correlated rows
#' @noRd
check_uncoupled <- function(set, skew) {
  if (any(frame_weights(set) != 1)) {
    stop_input(
      "Frequencies and zero `weights` repeat or drop independent rows, so they do not go with a ",
      "correlated `Sigma`."
    )
  }
  if (!is.null(read_skew(skew))) {
    stop_input(
      "`skew` is for independent rows, so it does not go with a correlated `Sigma`. ",
      "See `?sun_likelihood` for jointly skew-normal errors."
    )
  }
}
