# Every model by every method once, against its exact draws. `tools/test quick` runs this file.

d <- every_response(60)

for (known in c(TRUE, FALSE)) {
  scales <- if (known) "known" else "estimated"
  test_models(paste("the methods agree, with scales", scales), function(name) {
    exact <- fit_quietly(name, d, method = "iid", known = known, draws = 4000)
    wanted <- link_moments(exact)
    for (method in setdiff(c("auto", every_method), "iid")) {
      fit <- fit_quietly(name, d, method = method, known = known, draws = 4000, seed = 2)
      expect_sound(fit)
      allowed <- sqrt(sds_allowed(fit)^2 + sds_allowed(exact)^2)
      expect_within(link_moments(fit)$mean, wanted$mean, allowed * pmax(wanted$sd, 1e-12), method)
    }
  }, names(every_model)[known | lengths(every_model) > 1])
}
