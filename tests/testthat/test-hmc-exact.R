# Models too large for quadrature. Exact draws share neither HMC's likelihoods nor its evidence.

long <- latent_plane(120, 12, seed = 71)
wide <- latent_plane(50, 150, seed = 72)
wide$count <- rep_len(1:2, 50)
d <- every_response(60)
d$many <- withr::with_seed(73, outer(d$x, c(0.8, -0.5, 0, 0.4, 1)) + rnorm(60) + rnorm(300) > 0)
d$many[cbind(1:10, 1:5)] <- NA
d$five <- withr::with_seed(74, factor(max.col(outer(d$x, -2:2 / 3) + rnorm(300))))
decaying <- toeplitz(0.6^(0:4))

models <- alist(
  "a probit with p > n" = probit_sun(z > 0 ~ x, wide, prior = prior_normal(sd = 1)),
  "a weighted tobit with p > n" = tobit_sun(y ~ x, wide, sigma = 0.5, weights = count,
                                            prior = prior_normal(sd = 0.2)),
  "a tobit with unknown sigma" = tobit_sun(y ~ x, long),
  "a SUN prior" = probit_sun(z > 0 ~ 0 + x, long, prior = do.call(sun, random_sun(12, 3, 75))),
  "a skew-normal prior" = tobit_sun(y ~ x, long, sigma = 1, prior = prior_skew_normal(0, 1, 4)),
  "a skewed probit" = probit_sun(z > 0 ~ x, long[1:30, ], skew = 4),
  "a skewed tobit" = tobit_sun(y ~ x, long, sigma = 1, skew = -3),
  "five binary responses, some missing" = mvprobit_sun(many ~ x, d[1:18, ], decaying),
  "five alternatives" = mnprobit_sun(five ~ x, d[1:20, ], Sigma = decaying),
  "skewed blocks" = mv_sun(cbind(y, pass, vote) ~ x, d[1:20, ], c("tobit", "probit", "probit"),
                           Sigma = decaying[1:3, 1:3], skew = c(2, -1, 3)),
  "selection" = selection_sun(pass ~ x + u, wage ~ x + g, d, selection_cov),
  "a probit process" = gp_sun(pass ~ time + x, d, kernel = kernel_rbf(0.7, 4)),
  "a tobit process" = gp_sun(y ~ time, d, "tobit", kernel_rbf(0.2, 1), mean = ~x, sigma = 0.7),
  "a dynamic probit" = dynamic_sun(pass ~ x, d, W = 0.05, P0 = 3),
  "a dynamic tobit" = dynamic_sun(y ~ x, d, "tobit", W = 0.05, P0 = 3, sigma = 1)
)

for (name in names(models)) {
  test_that(paste("HMC agrees with exact draws for", name), {
    fit <- function(method) {
      call <- models[[name]]
      call[c("method", "draws", "seed")] <- list(method, 8000, 1)
      despite_warnings(eval(call))
    }
    exact <- fit("iid")
    hmc <- fit("hmc")
    expect_true(exact$exact)
    expect_true(hmc$diagnostics$converged)
    # With p > n the data say little of any coefficient, but much of the linear predictors.
    quantities <- function(fit) {
      all <- cbind(as.matrix(fit), matrix(posterior_linpred.sunfit(fit), 8000))
      moving <- which(apply(all, 2, sd) > 0)
      picked <- moving[unique(round(seq(1, length(moving), length.out = 40)))]
      picked <- union(picked, which(colnames(all) == "sigma"))
      chain_summary(array(all[, picked], c(dim(as.array(fit))[1:2], length(picked))))
    }
    expect_same_summary(quantities(hmc), quantities(exact))
    errors <- c(attr(logLik(hmc), "se"), attr(logLik(exact), "se"))
    # A larger error would let the comparison pass with a term of the evidence left out.
    expect_lt(errors[1], 0.25)
    expect_within(logLik(hmc), logLik(exact), 4.5 * sqrt(sum(errors^2)))
  })
}

test_that("HMC's reported errors match the spread over seeds", {
  d <- latent_line(15, seed = 76)
  truth <- censored_posterior(cbind(1, d$x), probit_bounds(d$z > 0), prior_sd = 3)
  scores <- vapply(1:100, function(seed) {
    fit <- probit_sun(z > 0 ~ x, d, prior = prior_normal(sd = 3), method = "hmc", draws = 2000,
                      seed = seed)
    c((logLik(fit) - truth$log_evidence) / attr(logLik(fit), "se"),
      (coef(fit) - truth$mean) / truth$sd * sqrt(fit$diagnostics$ess))
  }, numeric(3))
  expect_within(rowMeans(scores), 0, 4.5 / sqrt(100))
  expect_within(apply(scores, 1, sd), 1, 4.5 / sqrt(200))
})
