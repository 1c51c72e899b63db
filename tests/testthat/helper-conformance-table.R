# The conformance table: every model with every option that it takes. A row is a model's record with
# the records of its options laid over it. docs/validation.md describes the checks and the fields.

conformance_table <- list(
  lm = c("plain", "groups", "slopes", "logistic", "t", "skew", "scale", "weights", "offset",
         "horseshoe", "fractions", "precisions", "precisions + groups", "extreme",
         "groups + scale groups"),
  tobit = c("plain", "groups", "logistic", "t", "skew", "scale", "truncation", "weights", "offset",
            "horseshoe", "precisions + logistic", "groups + prior scale", "gumbel + groups",
            "scale groups + logistic"),
  probit = c("plain", "groups", "logistic", "known t", "known skew", "scale", "weights", "offset",
             "horseshoe", "fractions", "gumbel", "scale groups"),
  trials = c("plain", "groups", "logistic + offset", "extreme"),
  ordinal = c("plain", "groups", "logistic", "known t", "known skew", "scale", "weights", "offset",
              "horseshoe", "extreme", "scale groups"),
  count = c("plain", "groups", "weights", "offset", "horseshoe"),
  choice = c("plain", "joint groups + independent utilities", "weights",
             "offset + independent utilities", "independent utilities + joint horseshoe"),
  sequential = c("plain", "joint groups", "logistic", "known skew", "weights", "offset",
                 "joint horseshoe + more rows"),
  mv = c("plain", "joint groups", "weights", "offset",
                 "joint horseshoe + more rows"),
  mvprobit = c("plain", "joint groups", "weights", "fractions", "offset"),
  selection = c("plain", "joint groups", "weights", "offset", "joint groups + joint horseshoe"),
  gp = c("plain", "t", "known skew", "weights", "precisions", "offset"),
  gp_probit = c("plain", "logistic"),
  dynamic = c("plain", "t", "known skew", "offset"),
  dynamic_probit = c("plain", "logistic")
)

# Outcomes: the values that a response can take, each with its `mass` in a sum or an integral.

outcomes <- function(...) data.frame(..., mass = 1)

#' Gauss-Legendre nodes for the positive numbers, mapped so that they reach far into a heavy tail.
positive_outcomes <- function(nodes = 64) {
  k <- seq_len(nodes - 1)
  jacobi <- diag(0, nodes)
  jacobi[cbind(k + 1, k)] <- k / sqrt(4 * k^2 - 1)
  roots <- eigen(jacobi, symmetric = TRUE)
  p <- (roots$values + 1) / 2
  data.frame(y = 3 * p / (1 - p), mass = roots$vectors[1, ]^2 * 3 / (1 - p)^2)
}

real_outcomes <- function(...) {
  positive <- positive_outcomes()
  rbind(positive, data.frame(y = -positive$y, mass = positive$mass))
}
censored_outcomes <- function(...) rbind(outcomes(y = 0), positive_outcomes())
binary_outcomes <- function(...) outcomes(y = c(FALSE, TRUE))
class_outcomes <- function(...) outcomes(y = factor(letters[1:3]))
class_indicators <- function(y) diag(3)[as.integer(y[[1]]), , drop = FALSE]

# Terms: each draws its own effects, and returns the function of rows that it adds to the latent
# means. `equations` is the number of those means.

group_term <- function(sd, times = function(d) 1) {
  function(equations) {
    effects <- matrix(rnorm(100 * equations, sd = sd), 100)
    function(d) effects[as.integer(d$g), , drop = FALSE] * times(d)
  }
}

# The errors' scales in the levels of `g`, whose logs have an sd of 0.4.
level_scales <- exp(0.4 * stats::qnorm(stats::ppoints(100)))

#' A process in the columns `inputs` with a squared-exponential kernel, as a sum of random waves.
process_term <- function(inputs) {
  function(equations) {
    frequencies <- matrix(rnorm(200 * length(inputs), sd = 1 / 1.5), 200)
    phases <- runif(200, 0, 2 * pi)
    function(d) 0.1 * colSums(cos(frequencies %*% t(d[inputs]) + phases))
  }
}

#' Random walks of the intercept and of the slope of `x`.
drift_term <- function(equations) {
  paths <- apply(matrix(rnorm(4000, sd = 0.06), 2000), 2, cumsum)
  function(d) paths[d$.time, 1] + paths[d$.time, 2] * d$x
}

# The coefficients of the design that is hard for a default prior.
hard_coefficients <- c("(Intercept)" = 0.05 * 2010, x = 0.7, skewed = 0.5, coded = -0.6,
                       treated = -0.12 * 2010, year = -0.05, product = 0.12)

# What a row has unless its records say otherwise.
conformance_defaults <- list(
  n = 300, draws = 4000, ample_n = 1500, rhs = quote(x * f), arguments = list(),
  coefficients = cbind(c("(Intercept)" = 0.3, x = 0.7, fb = 0.6, fc = -0.5, "x:fb" = -0.5,
                         "x:fc" = 0.3)),
  prefixes = "", truth = NULL, terms = list(), covariance = diag(1), error = stats::rnorm,
  scale = function(d) 1, prepare = identity, finish = function(d, used) d, responses = "y",
  values = data.matrix, unit = 1, classes = FALSE, emmeans = FALSE, ep = TRUE, process = FALSE,
  flat = alist(prior = prior_normal(sd = 3000)), same_reference = FALSE, fixed_effects = TRUE,
  has_sigma = TRUE, hard_coefficients = hard_coefficients,
  # The default prior may move each axis by 0.1 standard errors, and a slope can lie on several.
  shrinkage = 0.15
)

two_equations <- cbind(conformance_defaults$coefficients, c(-0.2, -0.5, 0.4, 0.6, 0.3, 0))
correlated <- function(rho) matrix(c(1, rho, rho, 1), 2)

measured_response <- list(record = function(z, d) z, outcomes = real_outcomes, unit = 100,
                          truth = c(sigma = 1))
binary_response <- list(record = function(z, d) z > 0, outcomes = binary_outcomes)

# A process would lose all digits under a flatter prior than this, which is 20 times the true sizes.
wide_prior <- list(prior = call("prior_normal", sd = 20 * unname(abs(hard_coefficients))))
process_model <- list(
  n = 60, draws = 1600, ample_n = 200, process = TRUE, flat = wide_prior, fixed_effects = FALSE,
  ample_arguments = alist(kernel = kernel_rbf(1.5, 1))
)
dynamic_model <- list(
  n = 120, draws = 2000, rhs = quote(x),
  coefficients = conformance_defaults$coefficients[1:2, , drop = FALSE],
  prefixes = NULL, terms = list(drift_term), process = TRUE, series = TRUE, fixed_effects = FALSE,
  ample_arguments = alist(W = 0), ample_terms = list(), ample_n = 600, flat = wide_prior
)

conformance_models <- list(
  lm = c(measured_response, call = quote(lm_sun(y ~ rhs)), emmeans = TRUE),
  tobit = list(
    call = quote(tobit_sun(y ~ rhs)), record = function(z, d) pmax(z, 0),
    outcomes = censored_outcomes, unit = 100, truth = c(sigma = 1), emmeans = TRUE
  ),
  probit = c(binary_response, call = quote(probit_sun(y ~ rhs)), emmeans = TRUE),
  trials = list(
    call = quote(probit_sun(cbind(y, trials - y) ~ rhs)), n = 200, ample_n = 600,
    copies = function(d) d$trials, record = function(z, d) z > 0,
    outcomes = function(d) outcomes(y = 0:d$trials),
    recorded = function(d) data.frame(d$y, d$trials - d$y),
    values = function(y) cbind(y[[1]] / (y[[1]] + y[[2]])), emmeans = TRUE
  ),
  ordinal = list(
    call = quote(ordinal_sun(y ~ rhs)),
    coefficients = conformance_defaults$coefficients[-1, , drop = FALSE],
    record = function(z, d) cut(z, c(-Inf, -0.5, 0.6, Inf), letters[1:3], ordered_result = TRUE),
    outcomes = class_outcomes, values = class_indicators, truth = c("a|b" = -0.5, "b|c" = 0.6),
    classes = TRUE, emmeans = TRUE
  ),
  count = list(
    call = quote(count_sun(y ~ rhs, family = "poisson")), error = numeric,
    record = function(z, d) stats::rpois(length(z), exp(z)),
    outcomes = function(d) outcomes(y = 0:400), has_sigma = FALSE, emmeans = TRUE,
    # A mean that rose with the lognormal predictor would overflow.
    hard_coefficients = replace(hard_coefficients, "skewed", -0.5)
  ),
  # The latent variables are the utilities of "b" and "c", less that of "a".
  choice = list(
    call = quote(mnprobit_sun(y ~ rhs, varying = list(price = c(a = "pa", b = "pb", c = "pc")))),
    coefficients = two_equations, prefixes = c("b:", "c:"), covariance = 2 * correlated(0.5),
    terms = list(function(equations) function(d) -0.8 * (cbind(d$pb, d$pc) - d$pa)),
    record = function(z, d) factor(max.col(cbind(0, z), "first"), 1:3, letters[1:3]),
    outcomes = class_outcomes, values = class_indicators, truth = c(price = -0.8), classes = TRUE,
    ample_arguments = alist(Sigma = diag(3)), inputs = c("pa", "pb", "pc"), has_sigma = FALSE
  ),
  sequential = list(
    call = quote(mnprobit_sun(y ~ rhs, type = "sequential")), has_sigma = FALSE,
    coefficients = two_equations - c(0.7, 0, 0, 0, 0, 0), prefixes = c("a:", "b:"),
    covariance = diag(2),
    record = function(z, d) ordered(max.col(cbind(z > 0, TRUE), "first"), 1:3, letters[1:3]),
    outcomes = class_outcomes, values = class_indicators, classes = TRUE
  ),
  mv = list(
    call = quote(mv_sun(cbind(y, pass) ~ rhs, family = c("tobit", "probit"))),
    coefficients = two_equations, prefixes = c("y:", "pass:"), covariance = correlated(0.5),
    responses = c("y", "pass"), record = function(z, d) list(pmax(z[, 1], 0), z[, 2] > 0),
    outcomes = function(d) merge(censored_outcomes(), data.frame(pass = c(FALSE, TRUE))),
    unit = c(100, 1), truth = c(sigma = 1, rho = 0.5), ep = FALSE, ample_n = 700
  ),
  mvprobit = list(
    call = quote(mvprobit_sun(cbind(y, pass) ~ rhs)),
    coefficients = two_equations, prefixes = c("y:", "pass:"), covariance = correlated(0.5),
    responses = c("y", "pass"), record = function(z, d) list(z[, 1] > 0, z[, 2] > 0),
    outcomes = function(d) merge(binary_outcomes(), data.frame(pass = c(FALSE, TRUE))),
    truth = c(rho = 0.5), ample_arguments = list(Sigma = correlated(0.5))
  ),
  selection = list(
    call = quote(selection_sun(pass ~ v + rhs, y ~ rhs)), n = 400,
    coefficients = two_equations, prefixes = c("selection:", "outcome:"),
    covariance = correlated(0.5), responses = c("pass", "y"), offset_on = c(0, 1),
    terms = list(function(equations) function(d) cbind(d$v, 0)),
    record = function(z, d) list(z[, 1] > 0, ifelse(z[, 1] > 0, z[, 2], NA)),
    outcomes = function(d) {
      rbind(cbind(pass = TRUE, real_outcomes()), outcomes(pass = FALSE, y = NA))
    },
    values = function(y) cbind(y[[2]]), unit = 100,
    truth = c("selection:v" = 1, sigma = 1, rho = 0.5), ep = FALSE, ample_n = 700
  ),
  gp = c(process_model, measured_response, terms = list(list(process_term(c("u", "v")))),
         ample_arguments = list(alist(sigma = 1)),
         call = quote(gp_sun(y ~ u + v, family = "gaussian", mean = ~rhs))),
  gp_probit = c(process_model, binary_response, terms = list(list(process_term("u"))),
                call = quote(gp_sun(y ~ u, kernel = kernel_rbf(variance = 1), mean = ~rhs))),
  dynamic = c(dynamic_model, measured_response, ample_arguments = list(alist(sigma = 1)),
              call = quote(dynamic_sun(y ~ rhs, family = "gaussian"))),
  dynamic_probit = c(dynamic_model, binary_response, call = quote(dynamic_sun(y ~ rhs)))
)

skew_normal_errors <- function(skew) {
  function(n) (skew * abs(rnorm(n)) + rnorm(n)) / sqrt(1 + skew^2)
}

#' Equal rows as one with a weight. Numeric responses go to the middle of bins of width 0.2 first,
#' which adds 0.3% to their variance.
tabulated <- function(d, used) {
  if (is.double(d$y)) d$y <- ifelse(d$y == 0, 0, (floor(5 * d$y) + 0.5) / 5)
  key <- do.call(paste, d[used])
  d$count <- as.vector(table(key)[key])
  d[!duplicated(key), ]
}

conformance_options <- list(
  plain = list(),
  groups = list(more = quote((1 | g)), terms = list(group_term(0.7)),
                truth = c("sd[g,(Intercept)]" = 0.7)),
  `joint groups` = list(more = quote((1 | g)), terms = list(group_term(0.7)), fixed_effects = FALSE,
                        ample_arguments = alist(random = diag(0.49, 2)), n = 200, draws = 1000),
  `independent utilities` = list(arguments = alist(Sigma = diag(3))),
  slopes = list(
    more = quote((x | g)), terms = list(group_term(1), group_term(0.8, function(d) d$x)),
    truth = c("sd[g,(Intercept)]" = 1, "sd[g,x]" = 0.8, "cor[g,(Intercept),x]" = 0)
  ),
  logistic = list(arguments = alist(dist = "logistic"), error = stats::rlogis),
  extreme = list(arguments = alist(dist = "extreme"), error = function(n) log(rexp(n))),
  gumbel = list(arguments = alist(dist = "gumbel"), error = function(n) -log(rexp(n))),
  t = list(arguments = alist(dist = "t"), error = function(n) rt(n, 5), truth = c(df = 5),
           ep = FALSE),
  `known t` = list(arguments = alist(dist = "t", df = 5), error = function(n) rt(n, 5), ep = FALSE),
  skew = list(arguments = alist(skew = NULL), error = skew_normal_errors(3), truth = c(skew = 3),
              ep = FALSE, draws = 1000),
  `known skew` = list(arguments = alist(skew = -1.5), error = skew_normal_errors(-1.5),
                      draws = 1000),
  scale = list(
    arguments = alist(sigma = ~u), scale = function(d) exp(0.4 * d$u),
    truth = c(sigma = NA, "log_sigma:u" = 0.4),
    # A binary or ordered response's scale is 1 at zero, or at the mean if zero is out of range.
    # That point is part of the model, so the two codings of `u` must share it.
    prepare = function(d) replace(d, "u", list(d$u - mean(d$u))),
    flat = alist(sigma = prior_log_linear(~u, mean = 0, sd = 100))
  ),
  `scale groups` = list(
    arguments = alist(sigma = ~ (1 | g)), scale = function(d) level_scales[d$g], ep = FALSE,
    truth = c(sigma = NA, "sd[g,log_sigma:(Intercept)]" = 0.4), draws = 1600, ample_n = 1000
  ),
  # Under a flat prior and an unknown scale, a truncated normal can run off to an exponential.
  truncation = list(arguments = alist(truncated = TRUE), n = 500,
                    ample_arguments = alist(sigma = 1),
                    finish = function(d, used) d[d$y > 0, ],
                    outcomes = function(d) positive_outcomes()),
  weights = list(
    arguments = alist(weights = count, weight_type = "frequency"), finish = tabulated,
    prepare = function(d) replace(d, c("x", "u", "v"), round(d[c("x", "u", "v")]))
  ),
  # These weights average one, so that the posterior has about the spread of the estimates.
  fractions = list(arguments = alist(weights = count, weight_type = "frequency"),
                   finish = function(d, used) replace(d, "count", list(1 + d$shift / 2))),
  precisions = list(
    arguments = alist(weights = precision, weight_type = "precision"),
    prepare = function(d) replace(d, "precision", list(exp(1.5 * d$shift))),
    scale = function(d) 1 / sqrt(d$precision)
  ),
  # An offset is in the response's units, which therefore stay as they are.
  offset = list(arguments = alist(offset = shift), offset = TRUE, unit = 1),
  # Which contrasts are near zero is the horseshoe's subject, so it depends on the reference level.
  # It also moves a slope that is t standard errors from zero by about 2 / t of them.
  horseshoe = list(arguments = alist(prior = prior_horseshoe()), more = quote(v + pa + pb + pc),
                   truth = c(v = 0, pa = 0), ep = FALSE, same_reference = TRUE, shrinkage = 0.6,
                   fixed_effects = FALSE),
  `joint horseshoe` = list(arguments = alist(prior = prior_horseshoe()), ep = FALSE,
                           same_reference = TRUE, shrinkage = 0.6, fixed_effects = FALSE,
                           n = 150, draws = 800, ample_n = 1500),
  # A second step sees a third of the rows. The horseshoe shrinks a product made by hand to zero
  # unless it is four standard errors away, which needs this many.
  `more rows` = list(ample_n = 4000),
  # This prior is in the data's own units, so it is neither free of them nor a default.
  `prior scale` = list(
    arguments = alist(prior = prior_normal(sd = prior_half_t(3, 1))),
    skips = c("origins, units, reference levels and order do not matter",
              "on ample data the default prior agrees with a flat one")
  )
)
