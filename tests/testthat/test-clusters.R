# sandwich finds the clusters of the fitted rows, and resamples those rows.

skip_if_not_installed("sandwich")

errors <- function(cov) sqrt(diag(cov))

test_that("clusters follow the rows that were dropped, as for glm()", {
  d <- peer_data()
  d$x[c(3, 50)] <- NA
  fit <- quick(probit_sun, pass ~ x, d, subset = k > 4, draws = 1000)
  peer <- glm(pass ~ x, binomial("probit"), d, subset = k > 4)
  expected <- sandwich::vcovCL(fit, d$id[d$k > 4 & !is.na(d$x)])
  expect_within(errors(expected) / errors(sandwich::vcovCL(peer, ~id)), 1, 0.04)
  expect_equal(sandwich::vcovCL(fit, ~id), expected)
  expect_equal(sandwich::vcovCL(fit, d$id[d$k > 4]), expected)
  expect_equal(sandwich::vcovCL(update(fit, na.action = na.exclude), ~id), expected)
  # Older versions of R look for a model's variables only in `data` and the workspace.
  if (getRversion() >= "4.5") {
    loose <- with(d[d$k > 4, ], sandwich::vcovCL(quick(probit_sun, pass ~ x, draws = 1000), ~id))
    expect_equal(loose, expected)
  }
  d <- d[rev(seq_len(nrow(d))), ]
  expect_bad_input(sandwich::vcovCL(fit, ~id), "has changed")
})

test_that("a formula gives the clusters of choices and of several equations", {
  long <- transform(priced_choices(), town = id %% 7)
  long$price[4] <- NA
  fit <- quick(mnprobit_sun, chosen ~ age, long, ~price, "id", "option", Sigma = diag(2),
               na.action = na.omit)
  expected <- sandwich::vcovCL(fit, setdiff(101:160, 102) %% 7)
  expect_equal(sandwich::vcovCL(fit, ~town), expected)
  expect_equal(sandwich::vcovCL(fit, long$town), expected)
  d <- transform(peer_data(), wage = ifelse(pass, w, NA))
  fit <- quick(selection_sun, pass ~ x, wage ~ k, d, Sigma = diag(2), na.action = na.omit)
  expect_equal(sandwich::vcovCL(fit, ~id), sandwich::vcovCL(fit, d$id))
})

test_that("the bootstrap resamples the fitted rows with their weights", {
  d <- transform(small_data(), id = rep(1:12, 5))
  d$x[2] <- NA
  kept <- subset(d, u > 1.2 & !is.na(x))
  fit <- quick(lm_sun, z ~ x, d, weights = w, weight_type = "frequency", subset = u > 1.2,
               sigma = 1, prior = prior_normal(sd = 1e4))
  # Under a flat prior each fit is one of weighted least squares, to the same resampled rows.
  resampled <- function(groups) {
    rows <- split(seq_along(groups), groups)
    cov(t(replicate(20, {
      coef(lm(z ~ x, kept[unlist(rows[sample(names(rows), replace = TRUE)]), ], weights = w))
    })))
  }
  seeded <- function(code) withr::with_seed(1, code)
  expect_equal(seeded(sandwich::vcovBS(fit, R = 20)), seeded(resampled(seq_len(nrow(kept)))),
               tolerance = 1e-5)
  expect_equal(seeded(sandwich::vcovBS(fit, ~id, R = 20)), seeded(resampled(kept$id)),
               tolerance = 1e-5)
  expect_bad_input(sandwich::vcovBS(fit, type = "wild"), "`type`")
  for (fit in c(example_fits()[c("tobit", "long", "selection")], peer_fits()$ordinal["fit"])) {
    ratio <- errors(seeded(sandwich::vcovBS(fit, R = 20))) / errors(sandwich::sandwich(fit))
    expect_within(log(ratio), 0, 4.5 / sqrt(2 * 20))
  }
  skip_if_not_installed("sandwich", "3.1")
  fit <- quick(lm_sun, z ~ x, kept, sigma = 1, prior = prior_normal(sd = 1e4))
  expect_equal(sandwich::vcovJK(fit, ~id), sandwich::vcovJK(lm(z ~ x, kept), ~id), tolerance = 1e-5)
})
