# Numbers of very different sizes, for every model and method.

d <- every_response()

test_models("a predictor's units and origin do not matter", function(name) {
  d$day <- round(100 * d$x)
  days <- list(d$day * 1e9, d$day * 1e-9, d$day + 1e9, as.Date("2020-01-01") + d$day)
  if (name == "dynamic") {
    # Its states are the coefficients of the columns as given, which cannot be centred for it.
    said <- capture_warnings(fit_aloud(name, transform(d, day = days[[3]]), ~day, "iid"))
    expect_match(said, "`day`.*Centre", all = FALSE)
    days <- days[-3]
  }
  for (method in every_method) {
    expected <- fit_quietly(name, d, ~day, method)
    for (day in days) {
      expect_same_answer(fit_quietly(name, replace(d, "day", list(day)), ~day, method), expected)
    }
  }
})

test_models("group means near 1000 survive the default prior", function(name) {
  d[c("z", "y", "wage")] <- 1000 + d$z
  d$pass <- TRUE
  for (method in every_method) {
    fit <- fit_quietly(name, d, ~ 0 + g, method, known = FALSE)
    errors <- as.matrix(predict(fit, type = "link"))[, 1] - d$z
    # A group's mean is known to within the errors' sd over the root of its 12 rows.
    sds <- sd(d$z) / sqrt(12)
    # PFM predicts a process from its draws.
    noise <- if (name == "process" && method == "pfm") 1 / sqrt(1000) else noise_in_sds(fit)
    expect_within(tapply(errors, d$g, mean), 0, (4.5 * noise + 0.05) * sds, method)
  }
}, c("linear", "tobit", "mixed", "selection", "process"))

test_models("a badly scaled problem has the posterior of its well-scaled twin", function(name) {
  withr::local_seed(2)
  d$one <- 1
  columns <- c("one", "x", price_columns$price)
  # A model with a binary equation cannot change the units of its errors.
  measured <- name %in% c("linear", "tobit", "skewed", "process", "dynamic")
  for (method in every_method) {
    fit <- function(size, unit) {
      d[columns] <- size * d[columns]
      d[c("y", "z")] <- unit * d[c("y", "z")]
      scales <- list(sigma = unit, kernel = kernel_rbf(0.3, 0.25 * unit^2))
      arguments <- list(name, d, ~ 0 + one + x, method, prior = prior_normal(sd = unit / size))
      do.call(fit_quietly, c(arguments, scales[c(measured, name == "process")]))
    }
    expected <- fit(1, 1)
    for (size in 10^(c(-1, 1) * runif(2, 4, 8))) {
      unit <- if (measured) 10^runif(1, -8, 8) else 1
      exact_values <- if (name == "linear") nrow(d) else sum(d$y > 0)
      expect_same_answer(fit(size, unit), expected, factor = unit,
                         log_jacobian = -exact_values * log(unit))
    }
  }
})

test_models("a prior far from the data gives finite numbers or a classed error", function(name) {
  withr::local_seed(3)
  for (method in every_method) {
    size <- 10^runif(3, -8, 8)
    scaled <- transform(d, x = x * size[1], y = y * size[2], z = z * size[2], wage = wage * size[2])
    fit <- tryCatch(
      fit_quietly(name, scaled, method = method, prior = prior_normal(sd = size[3]), draws = 100,
                  control = sun_control(max_time = 0.5, warmup = 50, max_iter = 100)),
      sunreg_error = identity
    )
    if (inherits(fit, "sunfit")) expect_sound(fit) else expect_no_match(fit$message, "panic|bug")
  }
})

test_that("under a vast prior, other forms of a tobit model are right or refused", {
  # Each form adds next to nothing to the regression: a faint process, no drift, faint columns.
  d$faint <- withr::with_seed(1, matrix(rnorm(36 * 50), 36))
  for (sd in 10^(4:9)) {
    fit <- function(name, data = d, ...) fit_quietly(name, data, ..., prior = prior_normal(sd = sd))
    forms <- alist(
      fit("process", kernel = kernel_rbf(1, 1e-12)), fit("dynamic"),
      fit("tobit", rhs = ~ x + faint, data = replace(d, "faint", list(d$faint * 1e-6 / sd)))
    )
    for (form in forms) {
      other <- tryCatch(eval(form), sunreg_numerical_error = function(error) NULL)
      if (sd == 1e4 || !is.null(other)) expect_same_answer(other, fit("tobit"), sds = 0.01)
    }
  }
})
