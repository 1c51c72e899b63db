#' Errors that are not normal with one scale
#'
#' A tobit or probit is biased, and not only inefficient, if its errors are not as it assumes.
#' [tobit_sun()], [probit_sun()], [lm_sun()] and [ordinal_sun()] take the arguments in the table
#' below, in any combination, with or without [groups][sunfit-groups]. [gp_sun()] and
#' [dynamic_sun()] with one response, and the sequential model of [mnprobit_sun()], take `dist`,
#' `df` and `skew`. A law describes one error, so models with correlated errors refuse it. To see
#' which a fit needs, use `plot(fit, "residuals")` and `plot(fit, "qq")`, and compare fits by
#' [cross-validation][sunfit-loo].
#'
#' | Argument | Errors | Draws |
#' | --- | --- | --- |
#' | `sigma = ~ z` | With \eqn{\log \sigma} linear in the terms | `log_sigma:z` |
#' | `dist = "logistic"` | Logistic, which gives the logit and the ordered logit | |
#' | `dist = "t"` | Student's t, with `df` known or estimated | `df` |
#' | `dist = "extreme"`, `"gumbel"` | The extreme-value law of a minimum, or of a maximum | |
#' | `skew = NULL` | Skew-normal or skew-t, with an estimated shape | `skew` |
#' | `truncated = TRUE` | Recorded only between `left` and `right` | |
#'
#' `coef()` has the regression's coefficients only. These parameters follow them in `as.matrix()`,
#' and are in `summary(fit)$parameters` and `tidy(fit, effects = "all")`.
#'
#' @section A scale that varies:
#' The formula's variables are read like the others: `subset` and `na.action` apply, new data need
#' them, and [average_effects()] includes their effect through the scale. It may have an `offset()`,
#' which is added to \eqn{\log \sigma}, and [grouping terms][sunfit-groups] such as `(1 | g)`.
#' [prior_log_linear()] sets the prior of its coefficients and describes the default.
#'
#' `sigma()` gives each fitted row's scale. For new rows, intervals and effects, give
#' `dpar = "sigma"` to [predict()][predict.sunfit], [average_effects()], [plot()][plot.sunfit] or
#' [emmeans][sunfit-emmeans].
#'
#' A binary or ordered response has no `log_sigma:(Intercept)`, as in `ordinal::clm(scale = )`. Its
#' scale is 1 at the reference levels and where the other predictors are zero. If a predictor's
#' values do not reach zero, as ages do not, the scale is instead 1 where the formula's columns are
#' at their means, and `summary()` says so. That sets the unit of the other coefficients and changes
#' no probability. An offset, a threshold, `prior_normal()` or `prior_log_linear()` fixes that unit,
#' so with one of those the scale is always 1 at zero.
#'
#' A level whose rows are all censored, or all in the same end class, gets a warning: only the prior
#' bounds its scale.
#'
#' @section Logistic and t errors:
#' `sigma` is the distribution's scale, not its standard deviation. For a binary or ordered response
#' with logistic errors, the default priors are \eqn{\pi / \sqrt{3}} times as wide as a probit's.
#'
#' An estimated `df` has a gamma prior with shape 2 and rate 0.1, cut off below 1. Errors with `df`
#' of 1 or less have no mean. Then, or if over 5% of the draws of `df` are under 1.25, `predict()`
#' warns and gives `NA` for the mean of a response that lacks a limit on either side. Links,
#' probabilities and prediction intervals are not affected. Nor is what is worked out draw by draw
#' under an estimated `df`, such as credible limits and average effects.
#'
#' @section Extreme-value errors:
#' `"extreme"` is the law of a minimum, \eqn{P(e > x) = \exp(-e^x)}, and `"gumbel"` is its mirror
#' image, the law of a maximum. Neither is symmetric, and neither takes `skew`. The linear predictor
#' is the mode. The mean is 0.577 `sigma` below it under `"extreme"`, and as far above it under
#' `"gumbel"`. The sd is \eqn{\pi / \sqrt{6}} times `sigma`.
#'
#' | Model | `dist` |
#' | --- | --- |
#' | Weibull regression as in `survival::survreg()`, on the log of the times | `"extreme"` |
#' | The complementary log-log link of `glm()` | `"gumbel"` |
#' | That of `ordinal::clm()`, which is for cumulative probabilities | `"extreme"` |
#'
#' The other law gives each of those two the log-log link. One tail is very light, so a single
#' outlier on that side can move the whole fit.
#'
#' @section Several modes:
#' A t can either fit a set of rows or dismiss it as outliers, and each choice is a mode of the
#' posterior. Rows far out in a predictor are the usual cause. So the fit first searches from 32
#' starts, most of which ignore up to half of the rows, and from fits to single outliers. The chains
#' move between the modes that matter, in proportion to their mass, and `fit$diagnostics$modes`
#' counts them if there are several. Each level of a group jumps between the modes of its own rows.
#' Where there are several modes, a posterior mean may lie between them, so plot the draws.
#'
#' The fit has not converged if more than eight modes matter. Nor has it if a second one matters
#' under [prior_horseshoe()], a prior of unknown scale or `hyper = "optimize"`. No search can prove
#' that it found every mode, and there is none unless the rows outnumber the coefficients two to
#' one. A process or a series has no such search either, and relies on its chains' diagnostics.
#'
#' @section Skew:
#' The parameters are the direct ones of `sn::dsn()` and `sn::dst()`: the linear predictor is the
#' location `xi`, `sigma` is `omega`, and `skew` is `alpha`. So the errors' mean is not zero, and
#' the intercept moves with the skew. `skew = NULL` stands for `prior_normal(0, 4)`, which is how to
#' ask for it in `update()`. Symmetric data and binary responses say little about the shape, and
#' give it a wide posterior. Logistic errors have no skewed form.
#'
#' @section Truncation:
#' Rows past the limits were never recorded, so not even their number is known. A row at or past a
#' limit is an error. `type = "response"`, prediction intervals and simulations are for a recorded
#' response, and `type = "link"` is for the whole population. The default priors take the latent
#' spread to be twice the recorded one.
#'
#' @section Methods:
#' `"hmc"` takes all of these, and `"auto"` picks it unless EP is quicker and close. `"ep"` takes
#' normal, logistic and extreme-value errors, also with a scale formula or a known skew, and
#' truncated normal errors without skew. It refuses groups in the scale, whose likelihood is not
#' log-concave. The posterior is no single SUN, so other methods and [as_sun()] refuse.
#'
#' @examples
#' fit <- tobit_sun(pmin(dist, 80) ~ speed, cars, left = -Inf, right = 80, sigma = ~speed)
#' summary(fit)
#' average_effects(fit, "censored")
#'
#' probit_sun(case ~ spontaneous, infert, dist = "logistic")
#' lm_sun(stack.loss ~ Air.Flow, stackloss, dist = "t")
#' tobit_sun(dist ~ speed, subset(cars, dist > 15), left = 15, truncated = TRUE)
#' @name sunfit-errors
NULL
