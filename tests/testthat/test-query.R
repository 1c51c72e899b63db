# A verb passes a query beside the fit, and changes nothing in it.

#' The calls that assign into a `fit`, or into a copy of it, while `run(fit)` runs.
assignments_into <- function(fit, run) {
  seen <- character()
  for (generic in c("$<-", "[[<-", "[<-", "names<-")) {
    registerS3method(generic, "watched_fit", function(x, ..., value) {
      # `partial_fit()` makes a new fit from the old one's parts.
      running <- vapply(sys.calls(), function(call) deparse(call[[1]])[1], "")
      if (!"partial_fit" %in% running) seen <<- c(seen, deparse(sys.call(-1L))[1])
      NextMethod()
    }, envir = baseenv())
  }
  run(structure(fit, class = c("watched_fit", class(fit))))
  unique(seen)
}

test_that("the watch finds an assignment into a fit", {
  fit <- quick(lm_sun, z ~ x, small_data(), sigma = 1)
  expect_length(assignments_into(fit, function(fit) fit$settings$seed <- 2), 1)
  expect_length(assignments_into(fit, function(fit) set_coef.sunfit(fit, 1:2)), 2)
})

d <- transform(every_response(), h = gl(6, 6))
fits <- alist(
  groups = tobit_sun(y ~ x + (x || h), d, sigma = 1, random = c(1, 0.5)),
  system = mvprobit_sun(list(pass ~ u, vote ~ pass + x), d, Sigma = 0.6 * diag(2) + 0.4),
  kernel = gp_sun(z ~ x, d, family = "gaussian", sigma = 1,
                  kernel = function(a, b) exp(-outer(a[, 1], b[, 1], "-")^2)),
  series = dynamic_sun(z ~ x, d, family = "gaussian", W = 0.01, sigma = 1),
  "no draws" = lm_sun(z ~ x, d, offset = seq_len(36) / 36, sigma = 1, draws = 0)
)

# Arguments that choose draws, seeds, levels, a system's treatment or a parameter.
asking_verbs <- alist(
  predict(fit, new, re.form = NA, endogenous = "averaged", dpar = "sigma"),
  simulate(fit, 2, re.form = ~ (1 | h)), simulate(fit, 2, prior = TRUE),
  posterior_predict.sunfit(fit, new, seed = 2, draw_ids = c(3, 1)),
  average_effects(fit, draws = 5, marginal = TRUE), average_effects(fit, draws = 5, by = "pass"),
  bayesplot::pp_check(fit, "loo_intervals"), plotted(fit, "prior")
)

for (name in names(fits)) {
  test_that(paste0(name, ": no verb assigns into the fit"), {
    skip_without_verb_packages()
    call <- fits[[name]]
    call[c("method", "draws", "seed")] <- list("ep", call$draws %||% 200, 1)
    verbs <- c(every_verb[names(every_verb) != "set_coef"], asking_verbs)
    expect_identical(assignments_into(suppressMessages(eval(call)), function(fit) {
      failed <- vapply(verbs, function(code) {
        inherits(verb_result(code, fit, d[1:3, ]), "error")
      }, NA)
      # Some verbs refuse each model, but a watch that broke them all would find nothing.
      expect_lt(mean(failed), 0.25)
    }), character())
  })
}

test_that("a fit to part of the data is the fit that those rows give", {
  prior <- prior_normal(sd = 2)
  part <- partial_fit(quick(lm_sun, z ~ x, d, sigma = 1, prior = prior), rep(0:1, 18))
  x <- cbind(1, d$x)[c(FALSE, TRUE), ]
  cov <- solve(crossprod(x) + diag(2) / 4)
  expect_equal(unname(vcov(part)), cov)
  expect_equal(unname(coef(part)), c(cov %*% crossprod(x, d$z[c(FALSE, TRUE)])))
})

test_that("a row's trials share the effect of a new level, and rows share it if they name it", {
  d$s <- rep(0:3, 9)
  d$n <- 3
  fit <- quick(probit_sun, cbind(s, n - s) ~ 1 + (1 | h), d, random = 2, skew = 1)
  new <- data.frame(h = c("new", "new", NA, NA), n = 1e6)
  shares <- posterior_predict.sunfit(fit, new, seed = 1)
  expect_within(shares[, 1], shares[, 2], 0.005)
  # A uniform share has an sd of 0.29, and an sd of 2 pushes it further to the ends.
  expect_gt(min(apply(shares, 2, sd)), 0.29)
  expect_within(colMeans(shares), predict(fit, new), 4.5 * 0.4 / sqrt(nrow(shares)))
  # Rows without a level share only the intercept.
  expect_lt(cor(shares[, 3], shares[, 4]), 0.35)
})
