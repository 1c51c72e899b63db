outcome <- function(fit) list(coef(fit), vcov(fit), as.matrix(fit), logLik(fit), fitted(fit))

test_that("one seed gives one result on one thread and on two", {
  # Large enough that the work is split.
  long <- latent_plane(6000, 6, seed = 61)
  short <- latent_plane(150, 4, seed = 62)
  wide <- latent_plane(80, 400, seed = 63)
  cases <- list(
    list(function(...) probit_sun(z > 0 ~ x, long, ...), any_exact_sampler),
    list(function(...) tobit_sun(y ~ x, short, ...), every_algorithm),
    list(function(...) tobit_sun(y ~ x, wide, sigma = 1, ...), any_exact_sampler)
  )
  for (case in cases) {
    for (algorithm in case[[2]]) {
      run <- function(threads) {
        withr::local_options(sunreg.threads = threads)
        outcome(despite_warnings(fit_by(case[[1]], algorithm, draws = 1001)))
      }
      expect_identical(run(2), run(1), label = algorithm)
    }
  }
})

test_that("the seed decides the draws, and set.seed() supplies it", {
  d <- latent_plane(50, 2, seed = 64)
  for (algorithm in every_algorithm) {
    draw <- function(seed) {
      despite_warnings(fit_by(function(...) tobit_sun(y ~ x, d, ...), algorithm, 400, seed))
    }
    first <- withr::with_seed(1, draw(NULL))
    expect_identical(as.matrix(withr::with_seed(1, draw(NULL))), as.matrix(first))
    expect_identical(as.matrix(draw(first$seed)), as.matrix(first))
    expect_false(any(as.matrix(withr::with_seed(2, draw(NULL))) == as.matrix(first)))
  }
})

test_that("truncated draws and probabilities do not depend on the number of threads", {
  Sigma <- toeplitz(0.6^(0:29))
  run <- function(threads) {
    withr::local_options(sunreg.threads = threads)
    set.seed(65)
    list(tmvn_sample(3001, numeric(30), Sigma, lower = 0), mvn_prob(lower = 0, Sigma = Sigma))
  }
  expect_identical(run(2), run(1))
})
