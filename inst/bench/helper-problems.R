# Default calls on many kinds of problem, real and simulated.

#' The four probit problems of middle size, as data frames whose first column is the response `y`.
#' Predictors are centred and scaled to sd 0.5.
middle_sized <- function() {
  scaled <- function(y, data) data.frame(y = as.integer(y), scale(model.matrix(~., data)[, -1]) / 2)
  without <- function(data, name) data[names(data) != name]
  hmda <- package_data("HMDA", "AER")
  sonar <- package_data("Sonar", "mlbench")
  spam <- package_data("spam", "kernlab")
  dna <- package_data("DNA", "mlbench")
  list(
    HMDA = scaled(hmda$deny == "yes", without(hmda, "deny")),
    Sonar = scaled(sonar$Class == "M", without(sonar, "Class")),
    spam = scaled(spam$type == "spam", without(spam, "type")),
    DNA = scaled(dna$Class == "n", without(dna, "Class"))
  )
}

#' MNP's detergent with log prices, as `list(data, columns)`, which names each brand's price.
log_detergent <- function() {
  data <- package_data("detergent", "MNP")
  columns <- setNames(paste0(levels(data$choice), "Price"), levels(data$choice))
  data[columns] <- log(data[columns])
  list(data = data, columns = columns)
}

#' `n` rows of `p` normal predictors, and the matrix `z` of `d` correlated latent responses.
simulate_latent <- function(n, p, d = 1) {
  set.seed(n + p + d)
  x <- matrix(rnorm(n * p), n)
  z <- x %*% matrix(rnorm(p * d, sd = 1 / sqrt(p)), p) + 0.6 * rnorm(n) + 0.8 * rnorm(n * d)
  list(x = x, z = z)
}

#' A named list of functions, each of which fits one problem and passes on its `...`.
varied_problems <- function() {
  fitting <- function(model, ...) {
    given <- list(...)
    function(...) do.call(getExportedValue("sunreg", paste0(model, "_sun")), c(given, list(...)))
  }
  simulated <- function(model, n, p, d = 1, ...) {
    latent <- simulate_latent(n, p, d)
    data <- data.frame(latent$x)
    data$y <- drop(switch(model,
      probit = , mvprobit = latent$z > 0, tobit = pmax(latent$z, 0),
      mnprobit = factor(max.col(latent$z)), latent$z
    ))
    fitting(model, y ~ ., data, ...)
  }
  series <- function(times) {
    set.seed(times)
    x <- rnorm(times)
    data.frame(x, y = cumsum(rnorm(times, sd = 0.1)) + x + rnorm(times) > 0)
  }
  detergent <- log_detergent()
  scotch <- as.matrix(package_data("Scotch", "bayesm"))
  psid <- package_data("PSID1976", "AER")
  works <- participation ~ age + youngkids + education + experience
  c(
    lapply(middle_sized(), function(data) fitting("probit", y ~ ., data)),
    list(
      infert = fitting("probit", case ~ spontaneous + induced + age, infert),
      Pima = fitting("probit", type ~ ., package_data("Pima.tr", "MASS")),
      SmokeBan = fitting("probit", smoker ~ ., package_data("SmokeBan", "AER")),
      `probit 50,000 x 10` = simulated("probit", 50000, 10),
      `probit 10,000 x 50` = simulated("probit", 10000, 50),
      `probit 1,000 x 300` = simulated("probit", 1000, 300),
      `probit 50 x 1,000` = simulated("probit", 50, 1000),
      `probit 300 x 2,000` = simulated("probit", 300, 2000),
      Affairs = fitting("tobit", affairs ~ ., package_data("Affairs", "AER")),
      `PSID1976 hours` = fitting("tobit", update(works, hours ~ .), psid),
      `tobit 20,000 x 30` = simulated("tobit", 20000, 30),
      `tobit 500 x 100` = simulated("tobit", 500, 100),
      `tobit 200 x 500` = simulated("tobit", 200, 500),
      `skewed tobit 1,000 x 10` = simulated("tobit", 1000, 10, skew = 3),
      `PSID1976 selection` = fitting("selection", works, log(wage) ~ education + experience, psid),
      `PSID1976 binary selection` = fitting("selection", works, I(hours > 1500) ~ age, psid),
      `bivariate probit 2,000 x 5` = simulated("mvprobit", 2000, 5, 2),
      `3 responses 500 x 3` = simulated("mvprobit", 500, 3, 3),
      `6 responses 300 x 2` = simulated("mvprobit", 300, 2, 6),
      `4 normal responses 500 x 4` = simulated("mv", 500, 4, 4, family = "gaussian"),
      `Scotch, 5 brands` = fitting("mvprobit", y ~ 1, list(y = scotch[, 1:5])),
      `Scotch, 10 brands` = fitting("mvprobit", y ~ 1, list(y = scotch[, 1:10])),
      `3 classes 1,000 x 4` = simulated("mnprobit", 1000, 4, 3),
      `5 classes 1,000 x 3, known` = simulated("mnprobit", 1000, 3, 5, Sigma = diag(5)),
      TravelMode = fitting("mnprobit", choice ~ income, package_data("TravelMode", "AER"),
                           varying = ~ gcost + wait, id = "individual", alternative = "mode"),
      detergent = fitting("mnprobit", choice ~ 1, detergent$data,
                          varying = list(price = detergent$columns)),
      `process on cars` = fitting("gp", dist ~ speed, cars, "gaussian", sunreg::kernel_matern()),
      `probit process 100` = fitting("gp", y ~ x, series(100)),
      `probit process 400, known kernel` = fitting("gp", y ~ x, series(400),
                                                   kernel = sunreg::kernel_rbf(1, 1)),
      `dynamic probit 1,000, W known` = fitting("dynamic", y ~ x, series(1000), W = 0.01),
      `dynamic probit 300` = fitting("dynamic", y ~ x, series(300))
    )
  )
}
