# The arguments that choose the errors: their meaning, their refusals, and hard data.

d <- law_data(60)

test_that("plain errors send no law, and a known skew goes inside one only if there is one", {
  plain <- quick(tobit_sun, y ~ x, d, skew = 2, dist = "gaussian", df = NULL, truncated = FALSE)
  expect_identical(backend_model(plain)[c("skew", "law")], setNames(list(2, NULL), c("skew", NA)))
  heavy <- few(tobit_sun, y ~ x, d, skew = 2, dist = "t", df = 5)
  expect_null(backend_model(heavy)[["skew"]])
  expect_identical(backend_model(heavy)$law, list(dist = "t", df = 5, skew = 2))
  expect_same_fit(quick(probit_sun, pass ~ x, d, sigma = ~1), quick(probit_sun, pass ~ x, d))
})

test_that("rs_allowed() says what the backend does, for every law, skew, limit and prior", {
  skip_on_cran()
  cases <- expand.grid(
    dist = names(error_laws), skew = c("none", "known", "estimated"), truncated = c(FALSE, TRUE),
    extra = c("none", "scale", "horseshoe"), stringsAsFactors = FALSE
  )
  cases <- cases[cases$skew == "none" | cases$dist %in% c("gaussian", "t"), ]
  for (case in split(cases, seq_len(nrow(cases)))) {
    fit_by <- function(method) {
      despite_warnings(tobit_sun(
        z ~ x, d[1:20, ], left = -9, truncated = case$truncated, dist = case$dist,
        skew = switch(case$skew, none = 0, known = 2), sigma = if (case$extra == "scale") ~u,
        prior = if (case$extra == "horseshoe") prior_horseshoe(), method = method, draws = 100,
        seed = 1, control = sun_control(chains = 8, warmup = 10)
      ))
    }
    fit <- tryCatch(fit_by("ep"), sunreg_error = function(error) {
      expect_match(conditionMessage(error), "EP is not stable here", info = toString(case))
      fit_by("hmc")
    })
    expect_identical(allows_method(fit, "ep"), fit$method == "ep", info = toString(case))
  }
})

test_that("titles, priors and parameters name the errors", {
  expect_match(few(probit_sun, pass ~ x, d, dist = "logistic")$title, "Bayesian logit regression")
  expect_match(few(ordinal_sun, rating ~ x, d, dist = "logistic")$title, "ordered logit")
  expect_match(few(tobit_sun, z ~ x, d, left = -9, truncated = TRUE)$title, "truncated")
  fit <- few(tobit_sun, y ~ x + u + (1 | site), d, dist = "t", skew = NULL,
             prior = prior_horseshoe())
  names <- c("(Intercept)", "x", "u", "sigma", "skew", "df", "sd[site,(Intercept)]",
             "global", "slab")
  expect_identical(colnames(as.matrix(fit)), names)
  expect_named(fit$diagnostics$rhat, names)
  expect_output(print(fit), "skew-t errors.*gamma\\(shape = 2, rate = 0.1\\) above 1")
  shared <- few(lm_sun, z ~ x, d, dist = "t", prior = prior_normal(sd = prior_exponential(1)))
  expect_identical(colnames(as.matrix(shared))[-(1:2)], c("sigma", "df", "prior_sd"))
})

test_that("the scale's terms are read as the formula's are", {
  d$u[3] <- NA
  fit <- few(lm_sun, z ~ x, d, sigma = ~ I(u - mean(u, na.rm = TRUE)) + g, subset = site != 8,
             na.action = na.exclude, contrasts = list(g = "contr.sum"))
  kept <- d[d$site != 8, ]
  expect_equal(nobs(fit), nrow(kept) - 1)
  expect_identical(colnames(as.matrix(fit))[5:6], c("log_sigma:g1", "log_sigma:g2"))
  expect_true(all(c("z", "x", "g") %in% names(model.frame(fit))))
  limits <- predict(fit, interval = "prediction")
  expect_true(is.na(limits["3", "upr"]))
  expect_equal(predict(fit, kept[5, ], interval = "prediction"), limits[5, , drop = FALSE])
  expect_bad_input(predict(fit, d["x"]), "`u`")
  expect_bad_input(predict(fit, transform(d, g = "z")), "new level")
})

test_that("the scale's formula may come from a variable or by value, and holds no workspace", {
  expected <- few(lm_sun, z ~ x, d, sigma = prior_log_linear(~u, sd = 1))
  by_value <- local({
    ballast <- runif(3e5)
    do.call(few, list(lm_sun, z ~ x, d, sigma = prior_log_linear(~u, sd = 1)))
  })
  expect_identical(coef(by_value), coef(expected))
  expect_lt(length(serialize(by_value, NULL)), 1e6)
  wrapper <- function(scale) lm_sun(z ~ x, d, sigma = scale, draws = 200, seed = 1)
  expect_identical(coef(despite_warnings(wrapper(prior_log_linear(~u, sd = 1)))), coef(expected))
})

test_that("update() changes the scale's formula, and says what `skew = NULL` means to it", {
  fit <- despite_warnings(lm_sun(z ~ x, d, sigma = ~u, draws = 100, seed = 1))
  expect_identical(update(fit, sigma = ~ . + g, evaluate = FALSE)$sigma, quote(~ u + g))
  expect_identical(update(fit, . ~ . + g, evaluate = FALSE)$sigma, quote(~u))
  expect_identical(colnames(as.matrix(update(fit, sigma = NULL)))[3], "sigma")
  expect_message(update(fit, skew = NULL, evaluate = FALSE), "prior_normal(0, 4)", fixed = TRUE)
})

test_that("an offset multiplies the scale", {
  d$s <- exp(d$u / 3)
  fit <- quick(probit_sun, pass ~ 0 + x, d, sigma = ~ offset(log(s)), prior = prior_normal(sd = 1))
  expect_same_fit(fit, quick(probit_sun, pass ~ 0 + I(x / s), d, prior = prior_normal(sd = 1)))
  expect_equal(sigma(fit), d$s)
  fixed <- prior_log_linear(~ offset(log(s)), log(2), 1e-4)
  fit <- quick(tobit_sun, y ~ x, d, sigma = fixed, prior = prior_normal(sd = 1))
  known <- quick(tobit_sun, y ~ x, d, sigma = 2 * s, prior = prior_normal(sd = 1))
  expect_same_fit(fit, known, 1e-3)
  expect_equal(predict(fit, d[1:3, ]), predict(known, d[1:3, ]), tolerance = 1e-3)
})

test_that("the scale's default prior is free of the data's units and origin", {
  fit <- quick(tobit_sun, y ~ x, d, sigma = ~u)
  moved <- quick(tobit_sun, I(1000 * y) ~ x, d, sigma = ~ I(2000 + 50 * u))
  expect_equal(sigma(moved), 1000 * sigma(fit), tolerance = 1e-3)
  expect_equal(coef(moved), 1000 * coef(fit), tolerance = 1e-3)
  prior <- function(...) few(lm_sun, z ~ x, d, ...)$spec$law$log_scale
  levels <- prior(sigma = ~ 0 + g)
  expect_equal(drop(uncentring(levels) %*% levels$mean), rep(log(sd(d$z) * sqrt(59 / 60)), 3),
               tolerance = 1e-4)
  partial <- prior(sigma = prior_log_linear(~ u + g, c(u = 1), c(`log_sigma:u` = 0.1)))
  expect_equal(partial$sd, replace(prior(sigma = ~ u + g)$sd, 2, 0.1))
  far <- expect_silent(quick(probit_sun, pass ~ x, d, sigma = ~ I(u + 2000)))
  expect_equal(fitted(far), fitted(quick(probit_sun, pass ~ x, d, sigma = ~ I(u - mean(u)))),
               tolerance = 1e-4)
})

test_that("a logit's default priors are wider than a probit's by the errors' sd", {
  prior <- function(...) {
    backend_model(few(ordinal_sun, rating ~ x, d, ...))[c("prior", "cutpoints")]
  }
  logit <- prior(dist = "logistic")
  expect_equal(logit$prior$sd, pi / sqrt(3) * prior()$prior$sd)
  expect_equal(logit$cutpoints[[1]]$sd, pi / sqrt(3) * prior()$cutpoints[[1]]$sd)
})

test_that("bad arguments are refused", {
  tobit <- function(...) tobit_sun(y ~ x, d, ...)
  expect_bad_input(tobit(dist = "cauchy"), "`dist`")
  expect_bad_input(tobit(dist = "weibull"), "Surv(log(time), status) ~ x, dist = \"extreme\"")
  expect_bad_input(tobit(df = 4), "`dist = \"t\"`")
  for (df in list(0, Inf, NA, 1:2, "4")) expect_bad_input(tobit(dist = "t", df = df), "`df`")
  for (skew in list(1, NULL)) expect_bad_input(tobit(dist = "logistic", skew = skew), "no `skew`")
  expect_bad_input(tobit(skew = prior_exponential(1)), "`skew`")
  expect_bad_input(tobit(skew = prior_normal(0, 1:2)), "one number")
  expect_bad_input(tobit(truncated = NA), "`truncated`")
  expect_bad_input(tobit(sigma = y ~ u), "one-sided")
  expect_bad_input(tobit(sigma = ~ u * (1 | g)), "grouping term")
  expect_bad_input(tobit(sigma = ~.), "Name its terms")
  expect_bad_input(tobit(sigma = ~ log1p(y)), "the response")
  expect_bad_input(tobit(sigma = ~0), "no term")
  expect_bad_input(tobit(sigma = ~absent), "absent")
  expect_bad_input(tobit(sigma = prior_log_linear(~u, sd = c(v = 1))), "`v`")
  expect_bad_input(prior_log_linear(~u), "`sd`")
  expect_bad_input(probit_sun(pass ~ x, d, sigma = 2), "must be a formula")
  expect_bad_input(ordinal_sun(rating ~ x, d, sigma = prior_exponential(1)), "must be a formula")
  expect_bad_input(lm_sun(z ~ x, d, truncated = TRUE), "`tobit_sun()`")
  expect_bad_input(lm_sun(z ~ x + (1 | x), d, sigma = ~u), "only one observation")
})

test_that("models without these errors refuse them", {
  asked <- alist(df = 4, truncated = TRUE, sigma = ~u)
  laws <- alist(dist = "t", skew = NULL, skew = prior_normal(0, 1))
  calls <- alist(
    mv_sun(cbind(z, u) ~ x, d, "gaussian"), mvprobit_sun(cbind(pass, u > 0) ~ x, d),
    tobit_sun(cbind(y, pmax(u, 0)) ~ x, d), lm_sun(cbind(z, u) ~ x, d),
    ordinal_sun(cbind(rating, site) ~ x, d), gp_sun(z ~ x, d, "gaussian", mean = ~u),
    dynamic_sun(z ~ x, d, "gaussian"), selection_sun(pass ~ x + u, z ~ x, d),
    mnprobit_sun(g ~ x, d), mnprobit_sun(g ~ x, d, type = "sequential"),
    lm_sun(z ~ x, d, Sigma = diag(60) + 0.1)
  )
  for (call in calls) {
    takes_laws <- grepl("^gp_sun|^dynamic_sun|sequential", deparse1(call))
    is_process <- grepl("^gp_sun|^dynamic_sun", deparse1(call))
    refused <- c(asked, if (!takes_laws) laws, if (is_process) alist(prior = prior_horseshoe()))
    for (i in seq_along(refused)) {
      whole <- as.call(c(as.list(call), refused[i]))
      error <- expect_error(suppressMessages(despite_warnings(eval(whole))),
                            class = "sunreg_input_error")
      expect_match(conditionMessage(error), "one response|`Sigma`|`dist = \"t\"`|with the path")
    }
  }
  expect_s3_class(quick(lm_sun, cbind(z, u) ~ x, d, dist = "gaussian", df = NULL), "sunfit_mv")
})

test_that("a level with only censored rows gets a finite scale, and a warning", {
  d$y[d$g == "a"] <- 0
  expect_warning(fit <- tobit_sun(y ~ x, d, sigma = ~g, seed = 1),
                 "`g` is \"a\", every row is censored", class = "sunreg_separation_warning")
  expect_sound(fit)
  d$pass[d$g == "b"] <- TRUE
  expect_warning(quick(probit_sun, pass ~ x, d, sigma = ~g), "`g` is \"b\"")
})

test_that("an estimated skew covers both signs on symmetric data and on a binary response", {
  d <- law_data(150, function(n) sample(qnorm(ppoints(n))), spread = 0)
  linear <- lm_sun(z ~ x, d, skew = NULL, seed = 1)
  for (fit in list(linear, probit_sun(pass ~ x, d, skew = NULL, seed = 1))) {
    expect_true(fit$diagnostics$converged)
    expect_gt(min(confint(fit, "skew") * c(-1, 1)), 0.5)
  }
})

test_that("t errors get a large df on normal data, and no mean on Cauchy data", {
  normal <- lm_sun(z ~ x, law_data(300, spread = 0), dist = "t", draws = 2000, seed = 1)
  expect_gt(median(as.matrix(normal)[, "df"]), 12)
  expect_equal(expect_silent(predict(normal)), predict(normal, type = "link"))

  d <- transform(law_data(300, rcauchy, spread = 0), top = c(5, Inf))
  fit <- tobit_sun(pmin(y, top) ~ x, d, right = top, dist = "t", draws = 2000, seed = 1)
  expect_lt(median(as.matrix(fit)[, "df"]), 1.3)
  for (type in c("response", "uncensored")) {
    expect_warning(means <- predict(fit, d[1:2, ], type), "no finite mean")
    expect_identical(unname(is.na(means)), c(FALSE, TRUE))
  }
  expect_false(anyNA(expect_silent(predict(fit, d[1:2, ], "censored"))))

  cauchy <- few(lm_sun, z ~ x, d, dist = "t", df = 1)
  expect_warning(limits <- predict(cauchy, d[1, ], interval = "prediction"), "no finite mean")
  expect_identical(c(is.na(limits)), c(TRUE, FALSE, FALSE))
  expect_true(all(is.na(despite_warnings(average_effects(cauchy))$estimate)))
})

test_that("truncation counts the rows at or past a limit", {
  tobit <- function(...) tobit_sun(y ~ x, d, truncated = TRUE, ...)
  expect_bad_input(tobit(), paste(sum(d$y == 0), "rows at or below `left`"))
  expect_bad_input(tobit(right = 2), paste("and", sum(d$y >= 2), "rows at or above `right`"))
  expect_bad_input(tobit(left = -Inf), "a finite `left` or `right`")
  skip_if_not_installed("survival")
  expect_bad_input(tobit_sun(survival::Surv(z, pass) ~ x, d, truncated = TRUE), "Surv")
})

test_that("under t errors the default prior leaves room for the slopes of near twins", {
  d <- law_data(400, spread = 0)
  d$near <- d$x + 0.02 * d$u
  d$z <- d$z - 0.8 * d$x + 0.5 * d$u
  fit <- function(...) lm_sun(z ~ x + near, d, dist = "t", df = 8, seed = 1, ...)
  flat <- fit(prior = prior_normal(sd = 1e4))
  expect_within(coef(fit()), coef(flat), 0.2 * flat$sd)
})
