# Extracted from test-emmeans.R:39

# setup ------------------------------------------------------------------------
library(testthat)
test_env <- simulate_test_env(package = "sunreg", path = "..")
attach(test_env, warn.conflicts = FALSE)

# prequel ----------------------------------------------------------------------
emmeans_data <- function(n = 1500) {
  withr::local_seed(8)
  d <- data.frame(x = rnorm(n), g = gl(2, 1, n), u = runif(n, 1, 3), shift = runif(n),
                  day = as.Date("2020-01-01") + sample(300, n, TRUE))
  d$moment <- as.POSIXct(d$day) + 3600
  d$wait <- d$day - min(d$day)
  d$z <- d$x / 2 + (d$g == 2) / 2 + log(d$u) + d$shift - 1.5 + as.double(d$wait) / 300 + rnorm(n)
  d$pass <- d$z > 0
  d
}
marginal_means <- function(fit, ...) {
  summary(suppressMessages(emmeans::emmeans(fit, "g", ...)))[[2]]
}

# test -------------------------------------------------------------------------
skip_if_not_installed("emmeans")
skip_if_not_installed("coda")
d <- emmeans_data()
fit <- quick(probit_sun, pass ~ g + x + offset(log(u)), d, offset = shift, draws = 2000)
reference <- glm(pass ~ g + x + offset(log(u)), binomial("probit"), d, offset = shift)
expect_within(marginal_means(fit), marginal_means(reference), 0.01)
