# The default call on 300 rows and all the pairwise products of 134 correlated predictors.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
options(sunreg.threads = 2)

set.seed(5)
n <- 300
k <- if (quick) 40 else 134
loadings <- cbind(runif(k, 0.3, 0.8), matrix(rnorm(k * 9, sd = 0.2), k))
markers <- matrix(rnorm(n * 10), n) %*% t(loadings) + rnorm(n * k, sd = 0.55)
markers[, 1:(k / 3)] <- exp(markers[, 1:(k / 3)] / 2)
markers <- data.frame(markers + rep(runif(k, 0, 3), each = n))
latent <- drop(scale(markers[c(1, 20, 30, 40)]) %*% c(1, -1, 0.7, 0.5)) + rnorm(n)
ill <- latent > quantile(latent, 0.73)
amount <- pmax(latent - median(latent), 0)
x <- scale(model.matrix(~ .^2, markers)[, -1]) / 2

calls <- list(
  `probit, the products in the formula` = function() sunreg::probit_sun(ill ~ .^2, markers),
  `probit, a matrix of them` = function() sunreg::probit_sun(ill ~ x),
  `the same under a prior sd of 5` = function() {
    sunreg::probit_sun(ill ~ x, prior = sunreg::prior_normal(sd = 5))
  },
  `tobit, half censored` = function() sunreg::tobit_sun(amount ~ x)
)

print_heading(paste("The default call on", n, "rows and", ncol(x) + 1, "columns"))
print_table(stack_rows(names(calls), function(work) {
  run <- suppressWarnings(timed(calls[[work]]), classes = "sunreg_warning")
  data.frame(work, method = run$value$method, seconds = run$seconds,
             `least ESS` = min(run$value$diagnostics$ess), check.names = FALSE)
}))
