# Ordered responses against maximum likelihood on large samples.

skip_on_cran()

test_that("simulated ratings and the housing survey agree with `polr()`", {
  skip_if_not_installed("MASS")
  ratings <- transform(large_groups(300, 10, sd = 0), Freq = 1)
  for (case in list(list(rating ~ x + f, ratings), list(Sat ~ Infl + Type + Cont, MASS::housing))) {
    d <- case[[2]]
    peer <- MASS::polr(case[[1]], d, weights = Freq, method = "probit", Hess = TRUE)
    for (method in c("hmc", "gibbs", "ep")) {
      fit <- ordinal_sun(case[[1]], d, weights = Freq, method = method, seed = 1, threads = 1)
      expect_near_peer(fit, c(coef(peer), peer$zeta), sqrt(diag(vcov(peer))), NULL, sum(d$Freq))
      sds <- apply(posterior_epred.sunfit(fit, newdata = d[1:12, ]), 2:3, sd)
      expect_within(predict(fit, d[1:12, ]), predict(peer, d[1:12, ], type = "probs"),
                    peer_allowance(fit, sum(d$Freq)) * sds)
    }
  }
})

test_that("ratings with a random intercept agree with `clmm()` by adaptive quadrature", {
  skip_if_not_installed("ordinal")
  d <- large_groups(150, 12)
  formula <- rating ~ x + f + (1 | g)
  peer <- ordinal::clmm(formula, data = d, link = "probit", nAGQ = 10)
  coefficients <- c(peer$beta, peer$alpha)
  for (method in c("hmc", "gibbs", "ep")) {
    fit <- ordinal_sun(formula, d, method = method, seed = 1, threads = 1)
    expect_near_peer(fit, coefficients, sqrt(diag(vcov(peer)))[names(coefficients)],
                     c(`sd[g,(Intercept)]` = peer$ST$g[[1]]), 150)
  }
})
