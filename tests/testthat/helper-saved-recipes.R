# The fits that fixtures/write.R saves: every model, method and kind of posterior, and each feature
# that adds to what a fit holds.

saved_data <- function() {
  d <- every_response(18)
  d$rating <- ordered(findInterval(d$z, c(0, 1)), labels = c("low", "middle", "high"))
  d$trials <- rep_len(2:4, 18)
  d$hits <- pmin(round(2 * d$y), d$trials)
  d$w <- rep_len(c(0.5, 1, 2.5), 18)
  d
}

#' The choices of `saved_data()`, with a row for each alternative.
saved_long_data <- function(d = saved_data()) {
  each <- function(x) rep(x, each = 3)
  long <- data.frame(id = each(seq_len(nrow(d))), option = letters[1:3], price = c(t(d[4:6])))
  long$chosen <- long$option == each(d$choice)
  long
}

# The method for each of `every_model`.
saved_methods <- c(
  linear = "iid", tobit = "ep", skewed = "pfm", probit = "mf", mvprobit = "gibbs", mixed = "iid",
  choice = "hmc", sequential = "ep", selection = "iid", process = "ep", dynamic = "hmc"
)

# Calls on the data `d`. Each gets 40 draws and the seed 1, unless it says otherwise.
saved_calls <- alist(
  general = sun_fit(
    sun_likelihood(d$z[1:5], cbind(1, d$x[1:5]), 1, c(0, 0), diag(2), 1), prior_normal(sd = 1)
  ),
  grouped = tobit_sun(y ~ x + (x | g), d, method = "hmc"),
  ordinal = ordinal_sun(rating ~ x + (1 | g), d, method = "ep"),
  robust = tobit_sun(y ~ x, d, method = "hmc", sigma = ~u, dist = "t", skew = NULL),
  truncated = tobit_sun(z ~ x + (1 | g), d, left = -3, truncated = TRUE, dist = "logistic"),
  horseshoe = probit_sun(pass ~ x + u + g, d, method = "hmc", prior = prior_horseshoe()),
  `logit-ep` = probit_sun(pass ~ x + g, d, method = "ep", dist = "logistic"),
  `scale-ep` = tobit_sun(y ~ x, d, method = "ep", sigma = ~u),
  `no-draws` = tobit_sun(y ~ x * g, d, method = "ep", draws = 0),
  `grouped-no-draws` = probit_sun(pass ~ x + (1 | g), d, method = "ep", draws = 0),

  # Sites, whose rows must stay in the order of each model's units.
  `sites-trials` = probit_sun(
    cbind(hits, trials - hits) ~ x + offset(u / 4) + (1 | g), d, method = "ep", random = 1
  ),
  `sites-steps` = mnprobit_sun(
    choice ~ x + (1 | g), d, type = "sequential", method = "mf", random = 1
  ),
  `sites-blocks` = mv_sun(
    cbind(wage, pass, choice) ~ x + (1 | g), d, c("gaussian", "probit", "multinomial"),
    Sigma = diag(5), method = "ep", random = diag(4)
  ),
  `sites-selection` = selection_sun(
    pass ~ x + (1 | g), wage ~ x, d, Sigma = 0.6 * diag(2) + 0.4, method = "ep", random = 1
  ),
  `sites-wide` = tobit_sun(y ~ poly(x, 4) * g * u, d, sigma = 1, skew = 2, method = "ep"),
  `sites-states` = dynamic_sun(pass ~ x, d, G = 0.9, W = 0.1, a0 = 1, P0 = 2, method = "ep"),

  `skewed-prior` = probit_sun(pass ~ x, d, prior = prior_skew_normal(0.3, 2, 2), method = "iid"),
  `own-kernel` = gp_sun(
    pass ~ x, d, mean = ~1, method = "ep",
    kernel = kernel_skew(function(a, b) exp(-outer(a[, 1], b[, 1], "-")^2), at = 0, sign = 1)
  ),
  `correlated-rows` = lm_sun(z ~ x, d, Sigma = 0.5^abs(outer(1:18, 1:18, "-"))),
  system = mvprobit_sun(list(pass ~ x, vote ~ pass + u), d, method = "hmc"),
  long = mnprobit_sun(
    chosen ~ 1, saved_long_data(d), varying = ~price, id = "id", alternative = "option",
    Sigma = diag(3), method = "ep"
  ),
  precisions = lm_sun(z ~ x + (1 | g), d, weights = w, weight_type = "precision", method = "ep"),
  fractions = probit_sun(pass ~ x, d, weights = w, weight_type = "frequency", method = "hmc"),
  extreme = probit_sun(pass ~ x, d, dist = "gumbel", method = "ep"),
  `joint-horseshoe` = mvprobit_sun(
    cbind(pass, vote) ~ x + u + time, d, prior = prior_horseshoe(except = ~x)
  ),
  `prior-scale` = probit_sun(
    pass ~ x + (1 | g), d, prior = prior_normal(sd = prior_half_t(3, 1)), method = "hmc"
  ),
  `scale-groups` = lm_sun(z ~ x + (1 | g), d, sigma = ~ u + (1 | g)),
  `process-law` = gp_sun(pass ~ x, d, kernel = kernel_rbf(1, 1), dist = "logistic", method = "ep"),
  `states-law` = dynamic_sun(z ~ 1, d, "gaussian", W = 0.1, dist = "t", df = 4),
  `steps-law` = mnprobit_sun(choice ~ x, d, type = "sequential", dist = "logistic", method = "ep"),
  poisson = count_sun(hits ~ x + offset(log(trials)) + (1 | g), d, "poisson", method = "ep"),
  terms = lm_sun(
    wage ~ poly(x, 2) + cut(u, 2) + I(time - mean(time)), d, subset = u > 1.1,
    na.action = na.exclude
  )
)

saved_names <- c(names(saved_methods), names(saved_calls))

#' The `fit` called `name`, with some `newdata` and the `values` that it must go on giving.
make_saved <- function(name) {
  d <- saved_data()
  fit <- if (name %in% names(saved_methods)) {
    fit_quietly(name, d, ~ x + g, saved_methods[[name]], known = FALSE, draws = 40)
  } else {
    call <- saved_calls[[name]]
    defaults <- list(draws = 40, seed = 1, threads = 1)
    for (key in setdiff(names(defaults), names(call))) call[[key]] <- defaults[[key]]
    suppressMessages(despite_warnings(eval(call)))
  }
  new <- switch(name, general = NULL, long = saved_long_data(d)[1:9, ], d[1:3, ])
  list(fit = fit, newdata = new, values = saved_values(fit, new))
}
