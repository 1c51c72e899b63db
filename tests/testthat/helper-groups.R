# Small grouped and ordered data, and the pieces from which their predictions are redone by hand.

#' `levels` groups `g` of `each` rows, crossed with `h`, with a response for each model.
grouped_data <- function(levels = 8, each = 8) {
  withr::local_seed(12)
  n <- levels * each
  d <- data.frame(
    g = factor(rep(sprintf("g%02d", seq_len(levels)), each = each)), h = rep_len(letters[1:4], n),
    x = rnorm(n), f = factor(sample(c("u", "v"), n, TRUE)), price_a = rnorm(n), price_b = rnorm(n),
    price_c = rnorm(n), trials = rep_len(2:4, n)
  )
  effect <- rnorm(levels, sd = 0.8)[d$g]
  d$z <- 0.3 + 0.6 * d$x + effect + rnorm(n)
  d$y <- pmax(d$z, 0)
  d$pass <- 0.2 + 0.4 * d$x + effect + rnorm(n) > 0
  d$wins <- rbinom(n, d$trials, pnorm(0.5 * d$x + effect))
  d$wage <- ifelse(d$pass, d$z, NA)
  d$rating <- cut(0.7 * d$x + effect + rnorm(n), c(-Inf, -0.8, 0, 0.8, Inf),
                  c("poor", "fair", "good", "best"), ordered_result = TRUE)
  utility <- outer(effect, c(0, 1, -1)) - 0.5 * as.matrix(d[5:7]) + rnorm(3 * n)
  d$choice <- factor(max.col(utility, "first"), 1:3, letters[1:3])
  d
}

#' Evaluate a model's call with few draws and a fixed seed, where it does not set them itself.
seeded <- function(call, method = "ep", draws = 400) {
  call <- substitute(call)
  given <- list(method = method, draws = draws, seed = 1, threads = 1)
  for (name in setdiff(names(given), names(call))) call[[name]] <- given[[name]]
  eval(call, parent.frame())
}

hushed <- function(code) suppressMessages(despite_warnings(code))

#' Draws x rows of the effect `name` of the factor `label`, for the rows' `levels`.
level_draws <- function(fit, label, levels, name = "(Intercept)") {
  unname(as.matrix(fit, effects = TRUE)[, paste0("effect[", label, ",", levels, ",", name, "]")])
}

#' Draws x rows of `a + b * x`, for the coefficients of these names; `a` may be `NULL`.
line_draws <- function(fit, x, a = "(Intercept)", b = "x") {
  draws <- as.matrix(fit)
  outer(draws[, b], x) + if (is.null(a)) 0 else draws[, a]
}

#' Draws x rows x classes of probabilities, from draws of the `linear` predictor and the `cuts`.
ordinal_draws <- function(linear, cuts, sd = 1) {
  cuts <- cbind(-Inf, cuts, Inf)
  below <- function(k) pnorm((cuts[, k] - linear) / sd)
  simplify2array(lapply(seq_len(ncol(cuts) - 1), function(k) unname(below(k + 1) - below(k))))
}

expect_values <- function(actual, expected, tolerance = 1e-6) {
  testthat::expect_equal(as.vector(actual), as.vector(expected), tolerance = tolerance)
}

#' Those of `every_verb` that have no meaning for a kind of model or method.
inapplicable_verbs <- function(fit) {
  kinds <- vapply(fit$spec$responses, `[[`, "", "family")
  independent <- sunreg:::prior_kind(fit) == "regression" && !fit$method %in% c("mf", "pfm")
  unrecorded <- any(kinds %in% c("ordinal", "multinomial", "sequential", "surv"))
  several <- length(kinds) > 1 + inherits(fit, "sunfit_selection")
  c(
    if (!is_grouped(fit)) c("ranef", "VarCorr"), if (!independent) c("estfun", "bread", "vcovHC"),
    if (sunreg:::prior_kind(fit) != "regression") "vcovBS", if (unrecorded) c("bayes_R2", "r2"),
    if (unrecorded || several) c("r2_posterior", "r2_efron", "performance_mae"),
    if (inherits(fit, "sunfit_long")) c("get_predict", "get_predicted")
  )
}

#' Expect each of `every_verb` to work, but for those `refused`, which must be input errors.
expect_every_verb <- function(fit, new, refused, skipped = NULL) {
  skip_without_verb_packages()
  refused <- c(refused, inapplicable_verbs(fit))
  for (verb in setdiff(names(every_verb), skipped)) {
    found <- verb_result(every_verb[[verb]], fit, new)
    outcome <- if (inherits(found, "error")) conditionMessage(found) else "works"
    if (inherits(found, "sunreg_input_error") && verb %in% refused) outcome <- "refused"
    wanted <- if (verb %in% refused) "refused" else "works"
    testthat::expect_identical(outcome, wanted, label = verb)
  }
}
