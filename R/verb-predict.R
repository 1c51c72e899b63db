#' Predictions from a fitted model
#'
#' Predictions are averaged over the posterior, never plugged in, and are the same on every call.
#'
#' A regression on many rows has a narrow posterior, over which a prediction is very smooth. A few
#' points then tell what every draw would give. Each row is checked, and is computed under every
#' draw unless its error is under 0.02 posterior sds, which is half the Monte Carlo error of a 95%
#' limit from 4,000 draws. The values of [posterior_epred()][sunfit-draws] and `log_lik()` are held
#' to about a millionth of a posterior sd.
#'
#' @param object A [sunfit].
#' @param newdata A data frame, or `NULL` for the fitted rows. It needs no response. A row with a
#'   missing predictor gives `NA`. An offset, limit, threshold or `sigma` that differs by row comes
#'   from the same columns as in the fit, or else from a column with the argument's name.
#'
#'   A row's prediction never depends on the other rows. Summaries in terms and arguments, as in
#'   `I(x - mean(x))`, `cut(x, 3)` or `left = min(y)`, keep their fitted values. As in `lm()`, those
#'   are of all the rows given, before `subset` and `na.action`. A term that cannot be held fixed,
#'   such as `rank(x)`, a lag or your own function that standardises, is an error for any data but
#'   the fitted ones. Make it a column before fitting.
#' @param type What to predict:
#'   * `"response"`: the mean of the response as it would be recorded. That is a probability for a
#'     binary response, a matrix for several responses or classes, the outcome given selection for a
#'     selection model, and the latent mean for a `Surv` response.
#'   * `"link"`: the linear predictor, with its offset.
#'   * `"class"`: the most probable class of a binary or categorical response.
#'   * `"cumulative"`: the probability of each class of an ordered response, or a lower one.
#'   * `"censored"`: the probability that a response is censored.
#'   * `"uncensored"`: the mean of a response given that it is not censored.
#' @param interval `"none"`; `"credible"`, for the quantity predicted; or `"prediction"`, for a new
#'   response. `"confidence"` means `"credible"`.
#' @param level A number between 0 and 1: the interval's probability.
#' @param ... Must be empty.
#' @param endogenous In a [recursive system][sunfit-systems], what to do with a response that is
#'   a predictor: `"set"` it like any other, take it as `"observed"`, or have it `"averaged"` over.
#' @param re.form,re_formula Two names for the [random effects][sunfit-groups] to use. With `NULL`,
#'   a known level has its effect, and a new or missing one is averaged over. The credible interval
#'   is for a new level's own value, but for a missing level's average. `NA` or `~ 0` sets all
#'   effects to zero, and a formula such as `~ (1 | g)` all but those that it names. It may
#'   name some of a term's effects, such as the intercept of `(x || g)`.
#' @param se.fit `TRUE` to add the posterior sd of the quantity predicted, from the draws. With it,
#'   a model function can be the `method` of `ggplot2::geom_smooth()`, whose band is then credible.
#' @param dpar The name of a parameter of the response's distribution to predict instead, such as
#'   `"sigma"` for the [errors' scale][sunfit-errors]. `type = "response"` gives it on its own
#'   scale, and `type = "link"` on that of its formula, which for `"sigma"` is the log. Without a
#'   formula it is the fit's constant, or a row's known value. A row with a precision weight has its
#'   `"sigma"` divided by the root of that weight. With one response, `newdata` needs only the
#'   variables that the parameter depends on. `NULL` and `"mu"` are the response itself.
#' @return A vector, factor or matrix with one row per row of the data. An interval adds a last
#'   dimension with the entries `fit`, `lwr` and `upr`.
#'
#'   With `se.fit`, a list as from `predict.glm()`: that result as `fit`, the sds as `se.fit`, and
#'   `residual.scale`, which is `sigma()` if the errors have one scale and otherwise `NA`.
#' @examples
#' fit <- tobit_sun(pmin(dist, 60) ~ speed, cars, left = -Inf, right = 60)
#' new <- data.frame(speed = c(10, 25))
#' predict(fit, new, type = "link")
#' predict(fit, new, interval = "prediction")
#' predict(fit, new, type = "censored", interval = "credible")
#' predict(fit, new, se.fit = TRUE)
#' predict(update(fit, sigma = ~speed), new, interval = "credible", dpar = "sigma")
#' @export
predict.sunfit <- function(object, newdata = NULL, type = "response",
                           interval = c("none", "credible", "prediction"), level = 0.95, ...,
                           endogenous = c("set", "observed", "averaged"), re.form = NULL,
                           re_formula = NULL, se.fit = FALSE, dpar = NULL) {
  check_dots_empty(...)
  fit <- check_fit(object, "object")
  query <- with_dpar(fit, new_query(fit, re.form, re_formula), dpar)
  type <- check_choice(type, "type", query$types)
  if (identical(interval, "confidence")) interval <- "credible"
  interval <- check_choice(interval, "interval", c("none", "credible", "prediction"))
  probs <- interval_probs(level)
  if (type == "class" && (check_flag(se.fit, "se.fit") || interval != "none")) {
    stop_input(
      "A class has no `interval` or `se.fit`. Use `type = \"response\"` for its probability."
    )
  }
  query <- with_system(fit, query, endogenous, newdata)
  predict_rows(fit, query, newdata, type, interval, probs, check_flag(se.fit, "se.fit"))
}

#' What `predict()` gives, from checked arguments
#' @noRd
predict_rows <- function(fit, query, newdata, type, interval, probs, with_sd = FALSE) {
  credible <- interval == "credible"
  if (with_sd || interval != "none") query <- with_draws(fit, query)
  if (type != "link") query <- with_averaged_draws(fit, query)
  data <- query_data(fit, query, newdata)
  value <- pad_rows(model_predict(fit, query, data, type), data)
  # What has no finite mean has no sd either, though each of its draws may be finite.
  unknown <- is.na(value)
  found <- if (with_sd || credible) {
    row_summaries(fit, with_joint_draws(query), data, each_prediction(type), probs[credible])
  }
  if (interval == "prediction") found$quantiles <- model_quantiles(fit, query, data, type, probs)
  if (interval != "none") value <- with_limits(value, found$quantiles, data)
  if (!with_sd) {
    return(value)
  }
  sds <- replace(pad_rows(found$sd, data), unknown, NA)
  list(fit = value, se.fit = sds, residual.scale = single_scale(fit))
}

#' The errors' scale, or `NA` unless a fit has exactly one
#' @noRd
single_scale <- function(fit) {
  has_one <- length(fit$spec$responses) > 0L && !has_predictor_groups(fit$spec[["data"]])
  scale <- if (has_one) unname(stats::sigma(fit))
  if (length(scale) == 1L) scale else NA_real_
}

#' The padded predictions `value`, with their lower and upper `limits` as one more dimension
#' @noRd
with_limits <- function(value, limits, data) {
  limits <- pad_rows(matrix(limits, data$n), data)
  if (length(limits) != 2L * length(value)) {
    stop_input("A new class has no prediction interval. Use `interval = \"credible\"`.")
  }
  labels <- if (is.matrix(value)) list(rownames(value), colnames(value)) else list(names(value))
  array(
    c(value, limits), c(dim(value) %||% length(value), 3L), c(labels, list(c("fit", "lwr", "upr")))
  )
}

#' @rdname predict.sunfit
#' @export
fitted.sunfit <- function(object, ...) stats::predict(object, ...)

#' Residuals of a fitted model
#'
#' How far each fitted row's response is from its prediction, on the response's own scale or as a
#' normal quantile. Use quantile residuals to check a model of censored or discrete responses.
#'
#' A quantile residual compares a response with its prediction from the other rows. So it keeps its
#' spread where a row weighs heavily in the fit, as in small groups, a process, a dynamic model or a
#' regression with many coefficients. A row is left out by importance sampling. Where that fails,
#' its factor is taken out of expectation propagation's approximation, at the fit's draws of the
#' scales. If there are many such rows, they are left out in 5 to 100 folds that keep a group's rows
#' apart. Where the model does not allow that method, a level's effects are drawn given its other
#' rows. No sampler runs. Only for a gross outlier, which moves the scales themselves, is the model
#' approximated again. Without expectation propagation, a fit too large to keep its effects' draws
#' leaves a row out of its largest grouping term alone, so a second term of small levels narrows the
#' residuals.
#' Rows whose errors are correlated through a known `Sigma` cannot be left out, and stay in.
#'
#' A row with a weight gets the residual of one of its copies. [plot()][plot.sunfit] shows one for
#' each copy, which is what a check of tabulated data needs.
#'
#' @param object A [sunfit].
#' @param type `"response"`: the recorded response minus its fitted mean; an interval is recorded as
#'   its midpoint. `"quantile"`: randomised quantile residuals (Dunn and Smyth, 1996), which are
#'   close to standard normal under the right model, also for censored and binary responses. They
#'   use R's generator.
#' @param ... Must be empty.
#' @param endogenous For response residuals in a [recursive system][sunfit-systems], as in
#'   [predict()][predict.sunfit]. Quantile residuals always take earlier responses as observed.
#' @return A vector, or a matrix for several responses.
#' @examples
#' fit <- probit_sun(case ~ spontaneous + induced, infert, method = "ep")
#' qqnorm(residuals(fit, type = "quantile"))
#' @export
residuals.sunfit <- function(object, type = c("response", "quantile"), ...,
                             endogenous = c("set", "observed", "averaged")) {
  check_dots_empty(...)
  fit <- check_fit(object, "object")
  if (check_choice(type, "type", c("response", "quantile")) == "response") {
    return(response_residuals(fit, with_system(fit, new_query(fit), endogenous)))
  }
  if (!missing(endogenous)) check_choice(endogenous, "endogenous", "observed")
  data <- model_data(fit)
  pad_rows(quantile_residuals(fit, data), data)
}

#' The recorded less the expected responses of `newdata`, or for `NULL` of the fitted rows
#' @noRd
response_residuals <- function(fit, query, newdata = NULL) {
  data <- query_data(fit, query, newdata, response = TRUE)
  pad_rows(model_residuals(fit, with_averaged_draws(fit, query), data), data)
}

#' Simulate responses from a fitted model
#'
#' Each simulation takes one posterior draw, adds new errors, and records the result as the data
#' were recorded. A `Surv` response is simulated without censoring. A
#' [recursive system][sunfit-systems] is simulated in order.
#'
#' @param object A [sunfit].
#' @param nsim A whole number of simulations.
#' @param seed A whole number that seeds these simulations alone, or `NULL` to use R's generator.
#' @param newdata A data frame, or `NULL` for the fitted rows.
#' @param ... Must be empty.
#' @param re.form The [random effects][sunfit-groups] whose fitted levels keep their effects: all
#'   for `NULL`, none for `NA`, or those of a formula such as `~ (1 | g)`. Each other level gets a
#'   new effect in each simulation, which its rows share. Where a term keeps only some of its
#'   effects, the rest are drawn given those.
#' @param prior `TRUE` to draw the parameters and random effects from the prior instead.
#' @return A data frame with the columns `sim_1`, `sim_2` and so on, each in the form of the
#'   response, and the attribute `seed`.
#' @examples
#' fit <- tobit_sun(pmin(dist, 60) ~ speed, cars, left = -Inf, right = 60)
#' colMeans(simulate(fit, nsim = 5, seed = 1) == 60)
#' @export
simulate.sunfit <- function(object, nsim = 1, seed = NULL, newdata = NULL, ..., re.form = NULL,
                            prior = FALSE) {
  check_dots_empty(...)
  nsim <- check_count(nsim, "nsim", 1)
  fit <- check_fit(object, "object")
  seed <- resolve_seed(seed)
  query <- with_re_form(fit, new_query(fit, seed = seed), re.form, use = "fresh")
  query <- with_simulated_parents(fit, query)
  data <- query_data(fit, query, newdata)
  # Recording the latent values holds up to four copies of them.
  held <- 4 * data$n * max(length(fit$spec$columns), 1) + length(fit$coefficients)
  check_memory(8 * nsim * held, fit$settings$max_memory, "Lower `nsim`")
  if (check_flag(prior, "prior")) query <- with_prior_draws(fit, query, nsim)
  query <- with_draws(fit, query)
  total <- asked_count(query)
  query <- select_draws(fit, query, with_seed(seed, sample.int(total, nsim, nsim > total)))
  values <- model_simulate(fit, with_redrawn_effects(fit, query), data)
  columns <- lapply(seq_len(nsim), function(i) {
    one <- if (is.matrix(values)) {
      values[i, ]
    } else {
      array(values[i, , ], dim(values)[-1L], dimnames(values)[-1L])
    }
    column <- pad_rows(spec_decode(fit$spec, one, data), data)
    if (is.null(dim(column))) unname(column) else column
  })
  structure(
    columns,
    names = paste0("sim_", seq_len(nsim)), class = "data.frame", seed = seed,
    row.names = padded_layout(data)$names %||% seq_len(data$n)
  )
}
