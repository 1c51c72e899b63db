# Steps, kinks, 0/1 variables and trials. Expected effects come from each fit's draws by hand.

step_data <- function() {
  d <- small_data(120)
  d$count <- rep_len(c(0, 0, 1, 2, 0, 3, 1), 120)
  d$dummy <- as.numeric(d$u > 2)
  d
}

mean_draws <- function(fit) unname(colMeans(as.matrix(fit)))

test_that("one step is a contrast under the variable's name, however it is written", {
  d <- step_data()
  any_of <- function(x) as.integer(x >= 1)
  terms <- c(
    "ifelse(count > 0, 1, 0)", "as.numeric(count > 0)", "sign(count)", "pmin(count, 1)",
    "any_of(count)", "I((count + 9) %/% 10)", "ceiling(count / 5)", "I(3 * (count != 0))"
  )
  for (term in terms) {
    fit <- quick(probit_sun, reformulate(c("x", term), "pass"), d)
    b <- as.matrix(fit)
    index <- b[, 1:2] %*% rbind(1, d$x)
    jump <- b[, 3] * max(model.matrix(fit)[, 3])
    effects <- average_effects(fit)
    expect_identical(effects$term, c("x", "count"))
    expect_equal(effects$estimate[2], mean(pnorm(index + jump) - pnorm(index)), label = term)
  }
  expect_output(print(effects), "from the step with 0")
})

test_that("young children cost the hours that a contrast of predictions says", {
  skip_if_not_installed("AER")
  data("PSID1976", package = "AER", envir = environment())
  fit <- quick(tobit_sun, hours ~ education + age + ifelse(youngkids > 0, 1, 0), PSID1976)
  effect <- average_effects(fit, terms = "youngkids")
  at <- function(kids) mean(predict(fit, transform(PSID1976, youngkids = kids)))
  expect_within(effect$estimate, at(1) - at(0), 4.5 * effect$sd / sqrt(200))
  expect_within(effect$estimate, -605, 25)
})

test_that("several steps have contrasts, and very many a slope", {
  d <- step_data()
  d$age <- 20 + seq_len(120) %% 40
  for (term in c("floor(age / 10)", "I(age %/% 10)")) {
    fit <- quick(lm_sun, reformulate(term, "z"), d)
    effects <- average_effects(fit)
    expect_identical(effects$term, c("age30", "age40", "age50"))
    expect_equal(effects$estimate, mean_draws(fit)[2] * 1:3)
  }
  for (term in c("round(x, 1)", "round(x, 3)", "floor(age)")) {
    fit <- quick(lm_sun, reformulate(term, "z"), d)
    expect_equal(average_effects(fit)$estimate, mean_draws(fit)[2], tolerance = 1e-6)
  }
  fit <- quick(lm_sun, z ~ ifelse(count > 0, u, 0), d)
  expect_equal(average_effects(fit)$estimate, mean_draws(fit)[2] * c(mean(d$u), mean(d$count > 0)))
  fit <- quick(lm_sun, z ~ as.numeric(x > u - 2), d)
  effects <- average_effects(fit, terms = "x")
  expect_equal(effects$estimate, mean_draws(fit)[2])
  expect_output(print(effects), "depend on other variables")
})

test_that("a slope leaves out jumps, and is the mean of the two sides at a kink", {
  d <- step_data()
  d$k <- round(2 * d$x)
  d$income <- 1e5 * d$count
  slopes <- list(
    `pmax(k, 0)` = mean(d$k > 0) + mean(d$k == 0) / 2, `abs(k)` = mean(sign(d$k)),
    `ifelse(k > 0, k + 5, 0)` = mean(d$k > 0), `I(x %% 1)` = 1,
    `ifelse(count > 0, log(count), 0)` = mean(ifelse(d$count > 0, 1 / d$count, 0)),
    `log(income + 1)` = mean(1 / (d$income + 1))
  )
  for (term in names(slopes)) {
    fit <- quick(lm_sun, reformulate(term, "z"), d)
    expect_equal(average_effects(fit)$estimate, mean_draws(fit)[2] * slopes[[term]],
                 tolerance = 2e-4, label = term)
  }
  for (term in c("as.numeric(k > 0)", "sign(k)", "floor(k / 2)", "offset(ifelse(k > 0, 1, 0))")) {
    fit <- quick(lm_sun, reformulate(c("k", term), "z"), d)
    effects <- average_effects(fit)
    expect_equal(effects$estimate, mean_draws(fit)[2], tolerance = 1e-5, label = term)
    expect_output(print(effects), "leaves out its jumps")
  }
  expect_null(attr(average_effects(quick(lm_sun, z ~ poly(x, 3) + log(u), d)), "notes"))
  expect_warning(average_effects(quick(lm_sun, z ~ sqrt(count), d)), "infinite slope")
})

test_that("a response that only steps reach gets their contrast", {
  d <- step_data()
  fit <- quick(mv_sun, list(z ~ sign(count), u ~ count), d, "gaussian", Sigma = diag(2))
  effects <- average_effects(fit)
  expect_equal(effects$estimate[match(c("z", "u"), effects$response)], mean_draws(fit)[c(2, 4)],
               tolerance = 1e-6)
})

test_models("steps and 0/1 variables have the effect of a logical", function(name) {
  d <- every_response()
  d$flag <- d$u > 2
  d$dummy <- as.numeric(d$flag)
  effect <- function(rhs, term) average_effects(fit_quietly(name, d, rhs), terms = term, draws = 20)
  expected <- effect(~flag, "flag")
  found <- list(dummy = effect(~dummy, "dummy"), u = effect(~ ifelse(u > 2, 1, 0), "u"))
  for (term in names(found)) {
    expect_identical(unique(found[[term]]$term), term)
    expect_equal(found[[term]]$estimate, expected$estimate, tolerance = 1e-6)
  }
})

test_that("an attribute of long choice data may have steps", {
  d <- priced_choices()
  d$price <- round(d$price)
  fit <- function(varying) {
    quick(mnprobit_sun, chosen ~ 1, d, varying, "id", "option", Sigma = diag(2))
  }
  step <- average_effects(fit(~ as.numeric(price > 2)), "link")
  expect_equal(step$estimate, c(1, 0, 0, 1) * mean_draws(fit(~ as.numeric(price > 2)))[2])
  both <- fit(~ price + I(price > 2))
  expect_equal(average_effects(both, "link")$estimate, c(1, 0, 0, 1) * mean_draws(both)[2],
               tolerance = 1e-5)
})

test_that("trials weight effects, plots and marginal means", {
  cells <- data.frame(arm = gl(2, 1, 4), site = gl(2, 2), n = c(10, 10, 1000, 1000),
                      s = c(8, 2, 300, 330))
  fit <- quick(probit_sun, cbind(s, n - s) ~ arm * site, cells, draws = 1000)
  p <- pnorm(latent_draws(fit, model.matrix(fit))$mean)
  effect <- average_effects(fit, terms = "arm")$estimate
  expect_equal(effect, mean(p %*% c(-10, 10, -1000, 1000)) / 1010)
  expect_within(effect, 0.024, 0.004)
  withr::local_pdf(NULL)
  expect_equal(plot(fit, "effect", terms = "arm")$arm$estimate, unname(predict(fit)[3:4]))
  skip_if_not_installed("emmeans")
  means <- suppressMessages(emmeans::emmeans(fit, "arm", weights = "proportional"))
  expect_equal(unname(means@linfct[, 3]), rep(1000 / 1010, 2))
})
