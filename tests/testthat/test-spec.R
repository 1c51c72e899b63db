# The model object that a fit holds.

d <- every_response()

test_models("the spec alone rebuilds the units that were fitted", function(name) {
  fit <- fit_quietly(name, d, ~ x + g, draws = 0)
  spec <- fit$spec
  expect_false(inherits(spec, "sunfit"))
  units <- spec_units(spec, spec_data(spec, spec$data$variables, response = TRUE))
  fields <- c("design", "lower", "upper")
  expect_equal(units[fields], backend_model(fit)[fields])
})

test_that("a scalar model is a joint one with one response", {
  d$w <- rep_len(0:2, nrow(d))
  settings <- list(data = d, weights = quote(w), weight_type = "frequency", offset = quote(u),
                   method = "ep", seed = 1)
  pairs <- list(gaussian = list(lm_sun, z ~ x * u), tobit = list(tobit_sun, y ~ x + g),
                probit = list(probit_sun, pass ~ x))
  for (family in names(pairs)) {
    formula <- pairs[[family]][[2]]
    scalar <- despite_warnings(do.call(pairs[[family]][[1]], c(formula, settings)))
    joint <- despite_warnings(do.call(mv_sun, c(formula, settings, family = family)))
    expect_identical(backend_model(scalar), backend_model(joint))
    expect_identical(predict(scalar, d[1:3, ]), predict(joint, d[1:3, ]))
  }
})

test_that("a fit calls the backend once, and besides only to prepare its design and priors", {
  calls_of <- function(code) {
    calls <- character()
    note <- function(name) calls <<- c(calls, name)
    home <- asNamespace("sunreg")
    routines <- ls(home, pattern = "^rs_")
    for (name in routines) {
      suppressMessages(trace(name, bquote(.(note)(.(name))), print = FALSE, where = home))
    }
    on.exit(suppressMessages(untrace(routines, where = home)))
    force(code)
    calls
  }
  prior <- prior_normal(sd = 5)
  expect_identical(calls_of(tobit_sun(y ~ x + u, d, sigma = 1, prior = prior, method = "ep")),
                   c("rs_design", "rs_aliased", "rs_fit"))
  expect_identical(calls_of(tobit_sun(y ~ x + u, d, method = "ep")),
                   c("rs_design", "rs_censored_moments", "rs_column_summary", "rs_widen",
                     "rs_aliased", "rs_fit"))
})

test_that("a user's kernel gives the log-likelihood of new rows", {
  skip_if_not_installed("rstantools")
  own <- function(a, b) exp(-outer(a[, 1], b[, 1], "-")^2 / 2)
  fits <- lapply(list(own, kernel_rbf(1, 1)), function(kernel) {
    gp_sun(pass ~ x, d[-(1:4), ], kernel = kernel, method = "ep", seed = 1)
  })
  chance <- predict(fits[[2]], d[1:4, ])
  likelihood <- exp(rstantools::log_lik(fits[[1]], d[1:4, ]))
  expect_within(colMeans(likelihood), ifelse(d$pass[1:4], chance, 1 - chance),
                4.5 * apply(likelihood, 2, sd) / sqrt(nrow(likelihood)))
})

test_that("short and long vectors have the same first bad value", {
  for (n in c(7, 20000)) {
    expect_identical(first_bad(numeric(n)), 0)
    for (bad in c(NA, NaN, Inf, -Inf)) expect_equal(first_bad(replace(numeric(n), c(5, n), bad)), 5)
  }
})
