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
    grouped = y + rnorm(n / 50, sd = 0.5)[g] > 0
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
  simulate = simulate,
  plot = plot,
  `effect plot` = function(fit) plot(fit, "effect")
)

real <- c("HMDA", "Affairs", "PSID1976 selection", "TravelMode", "probit process 100",
          "dynamic probit 1,000, W known")
models <- c(varied_problems()[real], simulated_models(1000), simulated_models(30000))
picked <- c(commandArgs(TRUE), ".", ".")
models <- models[grep(picked[1], names(models))]
verbs <- verbs[grep(picked[2], names(verbs))]

print_heading("Seconds for each verb")
stopifnot(has_peer("loo"), has_peer("rstantools"))
grDevices::pdf(NULL)
seconds <- function(run) {
  gc()
  timed(function() suppressMessages(suppressWarnings(run())), 0.02)
}
table <- stack_rows(names(models), function(name) {
  fit <- seconds(function() models[[name]](seed = 1))
  times <- lapply(verbs, function(verb) seconds(function() verb(fit$value))$seconds)
  data.frame(model = name, fit = fit$seconds, times, check.names = FALSE)
})
print_table(table)
within_reach <- as.matrix(table[names(verbs)]) <= pmax(1, 2 * table$fit)
cat(sum(within_reach), "of", length(within_reach), "take at most a second, or twice the fit.\n")
