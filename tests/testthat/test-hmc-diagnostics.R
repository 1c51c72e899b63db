# What a fit says of its own accuracy.

d <- every_response(60)

test_models("HMC's diagnostics cover every parameter, and are package posterior's", function(name) {
  # Six chains do not form groups, so their R-hat is the usual split one.
  fit <- fit_quietly(name, d, method = "hmc", known = FALSE, draws = 1200,
                     control = sun_control(chains = 6))
  draws <- as.array(fit)
  expect_identical(dim(draws)[1:2], c(200L, 6L))
  theirs <- list(rhat = posterior::rhat, ess = posterior::ess_bulk, ess_tail = posterior::ess_tail)
  for (measure in names(theirs)) {
    expected <- suppressWarnings(apply(draws, 3, theirs[[measure]]))
    expect_false(anyNA(expected))
    expect_equal(fit$diagnostics[[measure]][names(expected)], expected, tolerance = 1e-6)
  }
}, c("probit", "tobit", "mixed", "choice", "selection", "process", "dynamic"))

test_that("the default chains report nested R-hat over four groups", {
  # Margossian and others (2024), on the normal scores of half-chains.
  nested <- function(draws) {
    halves <- matrix(qnorm((rank(draws) - 3 / 8) / (length(draws) + 1 / 4)), ncol = 32)
    means <- matrix(colMeans(halves), ncol = 4)
    sqrt(1 + var(colMeans(means)) / (mean(apply(means, 2, var)) + mean(apply(halves, 2, var))))
  }
  fit <- fit_quietly("mixed", d, method = "hmc", known = FALSE, draws = 1600)
  draws <- as.array(fit)
  expected <- apply(draws, 3, function(x) max(nested(x), nested(abs(x - median(x)))))
  expect_equal(fit$diagnostics$rhat - 1, expected - 1, tolerance = 1e-3)
  expect_equal(fit$diagnostics$ess, suppressWarnings(apply(draws, 3, posterior::ess_bulk)))
})

test_that("no effective size exceeds what the nodes are worth", {
  fit_by_method <- function(method) {
    despite_warnings(quick(mvprobit_sun, cbind(pass, vote, big = z > 0) ~ 1, d[1:25, ],
                           method = method, draws = 8000))
  }
  # Under one seed, these methods all rest on the nodes that EP weights.
  worth <- 1 / sum(fit_by_method("ep")$hyper$weights^2)
  expect_lt(worth, 4000)
  for (method in c("ep", "pfm", "iid")) {
    three <- fit_by_method(method)
    expect_named(three$diagnostics$ess, colnames(as.matrix(three)))
    table <- suppressWarnings(posterior::summarise_draws(three))
    sizes <- c(three$diagnostics$ess, three$diagnostics$ess_tail, table$ess_bulk, table$ess_tail)
    expect_lte(max(sizes), worth * (1 + 1e-9))
  }
})

test_that("chains that fall short warn, name a parameter and say what to do", {
  apart <- transform(d, pass = x > 0, vote = x > 0)
  said <- capture_warnings(fit <- fit_aloud(
    "mvprobit", apart, ~ x + g, "hmc", known = FALSE, prior = prior_normal(sd = 100),
    control = sun_control(warmup = 0)
  ))
  expect_false(fit$diagnostics$converged)
  scarce <- names(which.min(pmin(fit$diagnostics$ess, fit$diagnostics$ess_tail)))
  said <- grep("HMC chains did not converge", said, value = TRUE)
  expect_length(said, 1)
  expect_match(said, paste0("`", scarce, "` has"), fixed = TRUE)
  expect_match(said, "Raise `draws`.*`warmup`")
  expect_warning(check <- check_approximation(fit), "cannot be trusted", class = "sunreg_warning")
  expect_false(check$reliable)
})

test_that("check_approximation() measures any fit's error in a correlation too", {
  skip_if_not_installed("pbivnorm")
  cells <- data.frame(a = c(TRUE, TRUE, FALSE, FALSE), b = c(TRUE, FALSE), count = c(14, 3, 4, 9))
  truth <- quadrature(function(point) {
    rho <- tanh(point[, 3])
    rowSums(dnorm(point[, 1:2, drop = FALSE], 0, 1.5, log = TRUE)) + 2 * log1p(-rho^2) +
      Reduce(`+`, Map(function(a, b, count) {
        count * log(pmax(pbivnorm::pbivnorm(a * point[, 1], b * point[, 2], a * b * rho), 1e-300))
      }, 2 * cells$a - 1, 2 * cells$b - 1, cells$count))
  }, numeric(3))
  truth <- posterior_moments(truth, cbind(truth$points[, 1:2], tanh(truth$points[, 3])))
  for (method in every_method) {
    fit <- mvprobit_sun(cbind(a, b) ~ 1, cells, weights = count, prior = prior_normal(sd = 1.5),
                        method = method, seed = 1)
    check <- check_approximation(fit)
    expect_true(check$reliable)
    expect_identical(rownames(check$parameters), "rho")
    expect_output(print(check), "rho")
    table <- rbind(check$coefficients, check$parameters)
    allowed <- 4.5 * truth$sd / sqrt(check$ess)
    expect_within(table[, "mean"], truth$mean, allowed, paste(method, "means"))
    expect_within(table[, "sd"], truth$sd, allowed, paste(method, "sds"))
  }
})

test_models("check_approximation() covers every parameter of an EP fit", function(name) {
  fit <- fit_quietly(name, d, known = FALSE)
  check <- check_approximation(fit, draws = 2000)
  table <- rbind(check$coefficients, check$parameters)
  expect_true(check$reliable)
  expect_identical(rownames(table), colnames(as.matrix(fit)))
  expect_true(all(is.finite(table)))
})
