# What follows a fit, on every kind of model. Two arguments pick models and verbs by patterns.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("problems")
library(sunreg)
options(sunreg.threads = 2)

#' `n` rows with five predictors, a grouping factor, and a response of each kind.
simulate_rows <- function(n) {
  latent <- simulate_latent(n, 4, 3)
  z <- latent$z
  y <- z[, 1]
  g <- sample(n / 50, n, TRUE)
  data.frame(
    latent$x, f = gl(3, 1, n), g = factor(g), y, binary = y > 0, other = z[, 2] > 0,
    shown = ifelse(z[, 2] > 0, y, NA), censored = pmax(y, 0), class = factor(max.col(z)),
    grade = cut(y, c(-Inf, -1, 0, 1, Inf), ordered_result = TRUE),
    count = rpois(n, exp(0.5 * y)), grouped = y + rnorm(n / 50, sd = 0.5)[g] > 0
  )
}

#' A named list of functions, each of which fits one model to `n` simulated rows.
simulated_models <- function(n) {
  data <- simulate_rows(n)
  of <- function(response, ...) reformulate(c(paste0("X", 1:4), "f", ...), response)
  models <- list(
    linear = function(...) lm_sun(of("y"), data, ...),
    probit = function(...) probit_sun(of("binary"), data, ...),
    `probit by EP` = function(...) probit_sun(of("binary"), data, method = "ep", ...),
    logit = function(...) probit_sun(of("binary"), data, dist = "logistic", ...),
    tobit = function(...) tobit_sun(of("censored"), data, ...),
    `tobit, t errors` = function(...) tobit_sun(of("censored"), data, dist = "t", ...),
    `skewed tobit` = function(...) tobit_sun(of("censored"), data, skew = 2, ...),
    ordinal = function(...) ordinal_sun(of("grade"), data, ...),
    count = function(...) count_sun(of("count"), data, family = "poisson", ...),
    groups = function(...) probit_sun(of("grouped", "(1 | g)"), data, ...),
    selection = function(...) selection_sun(of("other"), shown ~ X1 + X2, data, ...),
    bivariate = function(...) mvprobit_sun(of("cbind(binary, other)"), data, ...),
    multinomial = function(...) mnprobit_sun(of("class"), data, ...)
  )
  setNames(models, paste0(names(models), ", ", format(n, big.mark = ",")))
}

verbs <- list(
  predict = predict,
  credible = function(fit) predict(fit, interval = "credible"),
  prediction = function(fit) predict(fit, interval = "prediction"),
  effects = average_effects,
  log_lik = rstantools::log_lik,
  loo = loo::loo,
  waic = loo::waic,
  bayes_R2 = rstantools::bayes_R2,
  residuals = residuals,
  `quantile residuals` = function(fit) residuals(fit, "quantile"),
  summary = summary,
  ranef = ranef,
  simulate = simulate,
  posterior_predict = rstantools::posterior_predict,
  pp_check = bayesplot::pp_check,
  plot = plot,
  `effect plot` = function(fit) plot(fit, "effect")
)

real <- c("HMDA", "Affairs", "PSID1976 selection", "TravelMode", "probit process 100",
          "dynamic probit 1,000, W known")
fertility <- package_data("Fertility", "AER")
ticks <- package_data("grouseticks", "lme4")
models <- c(varied_problems()[real], simulated_models(1000), simulated_models(30000), list(
  grouseticks = function(...) {
    formula <- TICKS ~ YEAR + scale(HEIGHT) + (1 | LOCATION) + (1 | BROOD) + (1 | INDEX)
    count_sun(formula, ticks, family = "poisson", ...)
  },
  Fertility = function(...) probit_sun(morekids ~ gender1 * gender2 + age + afam, fertility, ...)
))
picked <- c(commandArgs(TRUE), ".", ".")
models <- models[grep(picked[1], names(models))]
verbs <- verbs[grep(picked[2], names(verbs))]

print_heading("Seconds for each verb")
stopifnot(has_peer("loo"), has_peer("rstantools"), has_peer("bayesplot"))
grDevices::pdf(NULL)
seconds <- function(run) {
  gc()
  timed(function() suppressMessages(suppressWarnings(run())), 0.02)
}
# A verb that does not apply, or whose result would pass `max_memory`, has no time.
verb_seconds <- function(verb, fit) {
  tryCatch(seconds(function() verb(fit))$seconds, sunreg_error = function(error) NA)
}
table <- stack_rows(names(models), function(name) {
  fit <- seconds(function() models[[name]](seed = 1))
  target <- max(1, nobs(fit$value) / 30000, fit$seconds)
  times <- lapply(verbs, verb_seconds, fit$value)
  data.frame(model = name, fit = fit$seconds, target, times, check.names = FALSE)
})
print_table(table)
ratios <- as.matrix(table[names(verbs)]) / table$target
cat(sum(ratios <= 1, na.rm = TRUE), "of", sum(!is.na(ratios)), "meet the target: a second for each",
    "30,000 rows or fewer, or the fit's time if that is longer.\n")
missed <- which(ratios > 1, arr.ind = TRUE)
if (nrow(missed) > 0) {
  print_table(data.frame(model = table$model[missed[, 1]], verb = names(verbs)[missed[, 2]],
                         `times the target` = ratios[missed], check.names = FALSE))
}
