# One small fit of each kind of model, made once, for the methods that must work on all of them.

example_fits <- local({
  fits <- NULL
  function() {
    if (is.null(fits)) fits <<- suppressMessages(despite_warnings(fit_examples()))
    fits
  }
})

fit_examples <- function() {
  d <- small_data()
  d$class <- cut(d$z, c(-Inf, 0, 1, Inf), c("low", "middle", "high"))
  d$wage <- ifelse(d$pass, d$u + sin(7 * d$x), NA)
  pair <- matrix(c(1, 0.4, 0.4, 1), 2)
  signed <- (2 * d$pass - 1) * cbind(a = 1, b = d$x)
  list(
    tobit = quick(tobit_sun, y ~ x + g, d, weights = d$w),
    mv = quick(mv_sun, cbind(y, pass = u > 2) ~ x, d, c("tobit", "probit"), Sigma = pair),
    choice = quick(mnprobit_sun, class ~ x, d),
    sequential = quick(mnprobit_sun, class ~ x, d, type = "sequential"),
    long = quick(mnprobit_sun, chosen ~ age, priced_choices(), ~price, "id", "option",
                 Sigma = diag(2)),
    selection = quick(selection_sun, pass ~ x, wage ~ u, d, Sigma = pair),
    gp = quick(gp_sun, pass ~ x, d, kernel = kernel_rbf(2, 2)),
    dynamic = quick(dynamic_sun, pass ~ x, d, W = 0.01),
    general = quick(sun_fit, sun_likelihood(y0 = 0, X0 = signed, Sigma0 = 1), prior_normal(sd = 2))
  )
}

#' Long data for 60 choices between bus and car, with each one's `price` and the chooser's `age`.
priced_choices <- function() {
  withr::local_seed(3)
  d <- data.frame(id = rep(101:160, each = 2), option = c("bus", "car"), price = runif(120, 1, 4),
                  age = rep(rnorm(60), each = 2))
  utility <- 0.5 * d$age * (d$option == "car") - d$price + rnorm(120)
  d$chosen <- utility == ave(utility, d$id, FUN = max)
  d
}

#' Draws x rows of the linear predictor for the design `x`, and the draws of `sigma`.
latent_draws <- function(fit, x) {
  draws <- as.matrix(fit)
  list(mean = unname(tcrossprod(draws[, colnames(x)], x)),
       sigma = if ("sigma" %in% colnames(draws)) draws[, "sigma"] else 1)
}

#' The mean of a normal variable that is censored below at zero.
censored_mean <- function(mean, sigma) mean * pnorm(mean / sigma) + sigma * dnorm(mean / sigma)
