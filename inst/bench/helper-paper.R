# The comparisons of Section 5 of Anceschi, Fasano, Durante and Zanella (2023), for one cell of
# helper-design.R. The vignette "paper" uses them too.

approximations <- c(MF = "mf", PFM = "pfm", EP = "ep")
approximation_colours <- c(MF = "#D55E00", PFM = "#009E73", EP = "#0072B2")

#' The paper's four functionals under one method, as a list of vectors.
#'
#' Two are per coefficient. Two are per test unit, whose predictors are drawn as the data's were.
cell_functionals <- function(data, method, draws, seed = 1) {
  # Some cells have fewer uncensored rows than coefficients, and rely on the prior by design.
  fit <- suppressWarnings(
    sunreg::tobit_sun(y ~ 0 + x, data[c("x", "y")], sigma = 1, method = method, draws = draws,
                      prior = sunreg::prior_normal(data$prior_mean, data$prior_sd), seed = seed),
    classes = "sunreg_separation_warning"
  )
  test <- simulate_cell(0.5, ncol(data$x), seed = 2)["x"]
  list(mean = coef(fit), variance = posterior_sds(fit)^2, response = predict(fit, test),
       censored = predict(fit, test, type = "censored"))
}

#' A sampler of a cell's posterior by rstan: `function(data, draws)`, which gives draws in rows.
#' It needs helper-samplers.R.
nuts_sampler <- function() {
  model <- compile_stan("whitened-tobit.stan")
  function(data, draws) {
    p <- ncol(data$x)
    root <- backsolve(chol(crossprod(data$x_seen) + diag(data$prior_sd^-2, p)), diag(p))
    shift <- crossprod(data$x_seen, data$y_seen) + data$prior_mean / data$prior_sd^2
    centre <- drop(root %*% crossprod(root, shift))
    start <- backsolve(root, coef(fit_cell(data, method = "ep", draws = 0)) - centre)
    inputs <- list(p = p, n_censored = nrow(data$x_censored),
                   centre = drop(data$x_censored %*% centre), loading = data$x_censored %*% root)
    chain <- rstan::sampling(model, inputs, chains = 1, warmup = 1000, iter = 1000 + draws,
                             init = list(list(white = start)), seed = 1, refresh = 0)
    t(centre + tcrossprod(root, as.matrix(chain, pars = "white")))
  }
}

#' Draw the quartiles of the errors against p: a row of panels per functional, a column per share.
#' Errors under 1e-6 are drawn at that value.
plot_accuracy <- function(accuracy) {
  labels <- c(mean = "Posterior mean", variance = "Posterior variance",
              response = "Expected response", censored = "Censoring probability")
  colours <- c(approximation_colours, noise = "grey45")
  par(mfrow = c(4, 3), mar = c(3.2, 4, 1.8, 0.6), mgp = c(2.1, 0.6, 0), bty = "l")
  for (functional in names(labels)) {
    rows <- accuracy[accuracy$functional == functional, ]
    quartiles <- c("lower", "median", "upper")
    rows[quartiles] <- lapply(rows[quartiles], pmax, 1e-6)
    limits <- range(rows[quartiles])
    for (panel in split(rows, rows$censored)) {
      plot(range(panel$p), limits, type = "n", log = "xy", xlab = "p", ylab = labels[[functional]],
           main = paste0(100 * panel$censored[1], "% censored"), font.main = 1)
      for (method in names(colours)) {
        line <- panel[panel$method == method, ]
        polygon(c(line$p, rev(line$p)), c(line$lower, rev(line$upper)),
                col = adjustcolor(colours[[method]], 0.15), border = NA)
        lines(line$p, line$median, col = colours[[method]], lwd = 2, lty = 1 + (method == "noise"))
      }
      if (all(par("mfg")[1:2] == 1)) legend("topleft", names(colours), fill = colours, bty = "n")
    }
  }
}
