# Every model by every method once, against its exact draws. `tools/test quick` runs this file.

d <- every_response(60)

#' The posterior `mean` and `sd` of the linear predictors that vary, and draws of unknown `scales`.
all_moments <- function(fit) {
  links <- link_moments(fit)
  draws <- as.matrix(fit)
  scales <- draws[, setdiff(colnames(draws), names(fit$coefficients)), drop = FALSE]
  list(mean = links$mean[links$sd > 0], sd = links$sd[links$sd > 0], scales = scales)
}

#' The bias allowed in a mean, in posterior sds. Variational Bayes cuts the dependence between a
#' row's latent variables, which is strongest among classes.
allowed_bias <- function(method, name) {
  if (name == "linear" || !method %in% c("ep", "pfm", "mf")) {
    return(0.005)
  }
  classes <- name %in% c("choice", "sequential")
  switch(method, ep = 0.02, pfm = if (classes) 0.18 else 0.06, mf = if (classes) 0.24 else 0.1)
}

#' Expect half of each column of draws to lie below the median of that column of `exact`.
expect_same_medians <- function(draws, exact, allowed, label) {
  for (name in colnames(exact)) {
    expect_within(mean(draws[, name] < median(exact[, name])), 0.5, allowed, paste(label, name))
  }
}

for (known in c(TRUE, FALSE)) {
  scales <- if (known) "known" else "estimated"
  test_models(paste("the methods agree, with scales", scales), function(name) {
    exact <- fit_quietly(name, d, method = "iid", known = known, draws = 16000)
    wanted <- all_moments(exact)
    evidence <- list()
    draws <- if (known) 8000 else 4000
    for (method in setdiff(c("auto", every_method), "iid")) {
      fit <- fit_quietly(name, d, method = method, known = known, draws = draws, seed = 2)
      expect_sound(fit)
      found <- all_moments(fit)
      noise <- 4.5 * sqrt(noise_in_sds(fit)^2 + 1 / 16000)
      expect_within(found$mean, wanted$mean, (noise + allowed_bias(method, name)) * wanted$sd,
                    paste(method, "means"))

      # Sds and scales come from draws under every method.
      noise <- 4.5 * sqrt(max(noise_in_sds(fit)^2, 1 / draws) + 1 / 16000)
      expect_same_medians(found$scales, wanted$scales, noise / 2 + 0.01, method)
      evidence[[method]] <- c(logLik(fit))
      errors <- c(attr(logLik(fit), "se"), attr(logLik(exact), "se"))
      error <- 4.5 * sqrt(sum(errors^2, na.rm = TRUE)) + 0.03
      if (method %in% c("pfm", "mf") && name != "linear") {
        expect_lt(max(found$sd / wanted$sd), 1 + noise)
        expect_gt(min(found$sd / wanted$sd), if (method == "pfm") 0.55 else 0.4)
        expect_lt(evidence[[method]], logLik(exact) + error)
      } else {
        expect_within(found$sd, wanted$sd, noise * wanted$sd, paste(method, "sds"))
        if (method != "gibbs") expect_within(logLik(fit), logLik(exact), error, method)
      }
    }
    # The mean-field family lies within the partially factorised one.
    expect_lte(evidence$mf, evidence$pfm + 1e-6)
  }, names(every_model)[known | lengths(every_model) > 1])
}
