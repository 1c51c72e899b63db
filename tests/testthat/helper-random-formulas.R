# Random formulas, and data on which every model of `every_model` can be fitted with any of them.

#' `n` rows of predictors, with responses in which products and powers of them matter.
formula_data <- function(n, seed) {
  withr::local_seed(seed)
  d <- data.frame(
    x = rnorm(n), u = runif(n, -2, 2), year = sample(-10:10, n, TRUE), b = rbinom(n, 1, 0.4),
    day = as.Date("1970-01-01") + sample(-200:200, n, TRUE), size = rlnorm(n, sdlog = 0.5),
    f = factor(sample(letters[1:3], n, TRUE)), g = sample(c("north", "south"), n, TRUE),
    price_a = rnorm(n), price_b = rnorm(n), price_c = rnorm(n), time = runif(n)
  )
  signal <- 0.3 * d$x - 0.2 * d$x * d$u + 0.05 * d$b * d$year + 0.3 * (d$f == "b") - 0.1 * d$u^2
  d$z <- 0.3 + signal + rnorm(n)
  d$y <- pmax(d$z, 0)
  d$pass <- 0.4 + signal + rnorm(n) > 0
  d$vote <- rnorm(n) > signal
  d$wage <- ifelse(d$pass, 1 - signal + rnorm(n), NA)
  prices <- as.matrix(d[paste0("price_", letters[1:3])])
  utility <- outer(signal, c(0, 1, -1)) - 0.5 * prices + rnorm(3 * n)
  d$choice <- factor(max.col(utility, "first"), 1:3, letters[1:3])
  d
}

# Terms whose span depends on neither the origin nor the units of the numbers A, B and C, nor on the
# units of `size`. D may be a date, and K is categorical.
term_templates <- c(
  "A * B", "D * K", "K / D", "A * B * C", "K * D * B", "(A + B + K)^2", "A + I(A^2)",
  "A + I(A^2) + I(A^3)", "A + B + I(A * B)", "poly(A, 3, raw = TRUE)", "K * (A + I(A^2 / 100))",
  "poly(A, B, degree = 2, raw = TRUE)", "poly(A, 2) * B", "splines::ns(A, 3) * K", "b * D",
  "scale(A) * B", "I(A - mean(A)) + I((A - mean(A))^2)", "log(size) * A + I(log(size)^2)",
  "I(A > median(A)) * B", "f * g + D"
)

templates_without <- function(pattern) grep(pattern, term_templates, value = TRUE, invert = TRUE)

#' A one-sided formula from `templates`, on random variables, with one more term or none.
random_formula <- function(seed, templates = term_templates) {
  withr::local_seed(seed)
  numbers <- sample(c("x", "u", "year"))
  names <- list(A = numbers[1], B = numbers[2], C = numbers[3], K = sample(c("f", "g"), 1),
                D = sample(c(numbers[1], "day"), 1))
  # Consecutive seeds take the templates in turn, so that a short run meets each.
  template <- templates[seed %% length(templates) + 1]
  spare <- c(if (!grepl("C", template)) "C", if (!grepl("size", template)) "log(size)")
  terms <- str2lang(paste(c(template, sample(spare, sample(0:1, 1))), collapse = " + "))
  eval(call("~", do.call(substitute, list(terms, lapply(names, as.name)))), globalenv())
}

#' `data` with other origins, as far from zero as calendar years are, or with other units.
moved_data <- function(data, seed, what) {
  withr::local_seed(seed)
  if (what == "origin") {
    for (name in c("x", "u", "b")) data[[name]] <- data[[name]] + runif(1, -300, 300)
    data$year <- data$year + 2010
    data$day <- data$day + 20000
  } else {
    for (name in c("x", "u", "b", "year", "size")) data[[name]] <- data[[name]] * 10^runif(1, -4, 4)
    data$day <- as.POSIXct(data$day)
  }
  data
}

#' A test for each of `models`, which runs `check(name, rhs, seed)` on `count` random formulas.
#' SUNREG_FORMULAS multiplies their number.
test_formulas <- function(description, check, count, models = names(every_model), ...) {
  count <- count * as.integer(Sys.getenv("SUNREG_FORMULAS", "1"))
  for (i in seq_along(models)) {
    for (seed in nchar(description) + count * i + seq_len(count)) {
      rhs <- random_formula(seed, ...)
      testthat::test_that(paste0(models[i], ", ", deparse1(rhs), ": ", description), {
        check(models[i], rhs, seed)
      })
    }
  }
}
