#' Random effects
#'
#' The formulas of every model but [gp_sun()] and [dynamic_sun()] take grouping terms in the syntax
#' of package lme4. Each level of a term's factor has its own effects, which are normal with mean
#' zero and a covariance that all levels share.
#'
#' A formula may have these grouping terms:
#' * `(1 | g)`: an intercept for each level of `g`.
#' * `(1 + x | g)` or `(x | g)`: an intercept and a slope, correlated.
#' * `(0 + x | g)`: a slope alone.
#' * `(x || g)`: an intercept and a slope, with no correlations at all.
#' * `us(x | g)` and `diag(x | g)`: other names for `(x | g)` and `(x || g)`.
#' * `(1 | a:b)`: an intercept for each combination that occurs.
#' * `(1 | a/b)`: `b` nested in `a`, which is the terms `(1 | b:a)` and `(1 | a)`.
#' * `(1 | a) + (1 | b)`: crossed factors.
#'
#' Identifiers may be factors, text, numbers or dates, and a `.` in the formula leaves them out. A
#' row without one goes to `na.action`. For a logical "or", write `I(a | b)`. Read identifiers of
#' over 15 digits as text or as `integer64`, as R's numbers may round several to one.
#'
#' With several responses or classes, a term has effects for each, correlated across them. The same
#' term in several formulas is one term. In [mnprobit_sun()], a term may name an attribute from
#' `varying`, whose effect all classes share.
#'
#' @section The prior:
#' By default each sd is exponential, with the latent response's spread as its mean, and the
#' correlations are LKJ(2). That is for the effects of standardised columns:
#'
#' * A numeric column is centred, a product on its lower terms, and divided by its sd. In finding
#'   those, values far beyond a variable's quartiles count as three interquartile ranges beyond.
#' * A factor is coded afresh, so that any two of its levels are a distance of 1 apart. So are the
#'   classes of a choice, and a column with two values. The contrasts are Helmert's, in the order
#'   of the labels, so renaming three or more levels can change the prior slightly.
#'
#' So the prior depends on no unit, origin, reference level or contrast, and `(0 + f | g)` is the
#' same model as `(f | g)`. Where the model itself depends on the coding, as `(x || g)` and
#' `(0 + x | g)` do, columns are only rescaled. Results are always for the columns as given.
#'
#' The argument `random` replaces the default. Any scale that it names is in the data's own units:
#'
#' | `random` | Meaning |
#' | --- | --- |
#' | A [scale prior][prior_exponential] | That prior on each sd, and LKJ(2) |
#' | `prior_lkj(eta, scale)` | That prior, with the default for any scale left out |
#' | A number, or one per effect | Known sds, and LKJ(2) |
#' | A matrix | A known covariance |
#' | A list of these, named by grouping factor | The default for the factors that it leaves out |
#'
#' The argument `prior` is for the fixed effects.
#'
#' @section Groups in the scale:
#' In [lm_sun()], [tobit_sun()], [probit_sun()] and [ordinal_sun()], the formula of
#' [`sigma`][sunfit-errors] takes the same terms, as in `sigma = ~ z + (1 | g)`. Their effects are
#' added to \eqn{\log \sigma}, and are independent of the mean's, also on the same factor. Their
#' names start with `log_sigma:`, as in `sd[g,log_sigma:(Intercept)]`. Only `"hmc"` fits them.
#'
#' A log scale has no unit, so by default each sd is exponential with mean 0.5, for standardised
#' columns. To change that, name the factor as in `random = list("log_sigma:g" = 0.3)`. A prior with
#' no name, or with only the factor's, is for the mean's terms. It is for the scale's only if the
#' mean has no such term.
#'
#' `re.form = ~ (1 | g)` keeps that term in both formulas. With `re.form = NA` the scale is that of
#' the median level. A new level's scale is log-normal, so its errors have heavier tails. With few
#' levels, the mean of that scale depends on the largest draws of the sd, so prefer its quantiles.
#'
#' If the response is coarsely rounded, the mean may fit all of a level's rows exactly. That level's
#' scale then runs to zero, and the posterior may be improper. Give the intervals to [tobit_sun()]
#' instead, as in `Surv(y - 0.5, y + 0.5, type = "interval2")`.
#'
#' @section Using a fit:
#' `coef()`, `vcov()` and `confint()` are for the fixed effects. `as.matrix()` adds the columns
#' `sd[g,(Intercept)]` and `cor[g,(Intercept),x]`, and with `effects = TRUE` those of each level,
#' `effect[g,a,(Intercept)]`. A fit stores the last if they are few enough: about 25 million
#' numbers for a sampler. Otherwise a verb draws the levels that it needs, from their posterior
#' given each stored draw. A level gets the same effects under a draw in every call and verb.
#'
#' [predict()][predict.sunfit] gives a known level its effect, and averages over that of a new or
#' missing one. Draws and credible intervals are for a new level's own effect, which is shared by
#' all the rows and calls that name it. For the average over levels, set the level to `NA`. See its
#' `re.form`, `marginal` in [average_effects()], `re.form` in
#' [simulate()][simulate.sunfit], `group` in [kfold()][sunfit-loo], and `plot(fit, "groups")`.
#'
#' With five or fewer binary, ordered or censored rows to a level, `"ep"` understates the group sd
#' by up to about one posterior sd, and says so. The coefficients shrink with it. Use
#' `"hmc"` there.
#'
#' @param object,x A [sunfit].
#' @param condVar `TRUE` or `FALSE`: add the attribute `postVar`?
#' @param level A number between 0 and 1: the intervals' probability.
#' @param sigma Must be 1. It is part of the generic.
#' @param ... An argument that would change the result is an error.
#' @return
#' * `fixef()`: the same as `coef()`.
#' * `ranef()`: a list with a data frame of posterior means for each grouping factor, a row per
#'   level. Each has the matrices `sd`, `lower` and `upper` as attributes, and `postVar`, each
#'   level's posterior covariance. Without stored draws the intervals are normal approximations, and
#'   the covariances between effects are `NA`. `as.data.frame()` gives one long table, and `plot()`
#'   a caterpillar plot.
#' * `VarCorr()`: a list with a covariance matrix for each term, made from the posterior means that
#'   are its attributes `stddev` and `correlation`. `as.data.frame()` gives one table.
#' @examples
#' fit <- lm_sun(weight ~ Time + (Time | Chick), ChickWeight)
#' VarCorr(fit)
#' head(as.data.frame(ranef(fit)))
#' predict(fit, data.frame(Time = 10, Chick = c("1", "new")), interval = "prediction")
#' plot(fit, "groups")
#'
#' # Each spray has its own mean and its own scale
#' sprays <- lm_sun(sqrt(count) ~ spray, InsectSprays, sigma = ~ (1 | spray))
#' predict(sprays, data.frame(spray = c("A", "C")), interval = "credible", dpar = "sigma")
#' @name sunfit-groups
NULL

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

#' @rdname sunfit-groups
#' @export
fixef.sunfit <- function(object, ...) stats::coef(object, ...)

#' @rdname sunfit-groups
#' @export
ranef.sunfit <- function(object, condVar = TRUE, level = 0.95, ...) {
  check_dots_idle(..., .usual = list(drop = FALSE))
  fit <- check_grouped(check_fit(object, "object"))
  probs <- interval_probs(level)
  with_variances <- check_flag(condVar, "condVar")
  labels <- vapply(fit$spec$groups, `[[`, "", "label")
  tables <- lapply(split(seq_along(labels), factor(labels, unique(labels))), function(terms) {
    factor_effects(fit, terms, probs, with_variances)
  })
  structure(tables, level = level, class = "sun_ranef")
}

#' The data frame of the effects of the `terms` of one factor
#' @noRd
factor_effects <- function(fit, terms, probs, with_variances) {
  levels <- level_labels(fit$spec$data$groups[[terms[1L]]]$known)
  names <- unlist(lapply(fit$spec$groups[terms], `[[`, "names"), use.names = FALSE)
  # The terms' effects run level after level, and the table's columns effect after effect.
  sizes <- term_sizes(fit$spec)[terms]
  index <- order(rep(terms, sizes * length(levels)), sequence(rep(sizes, each = length(levels))))
  moment <- function(name) unlist(lapply(terms, function(j) effect_moments(fit, j)[[name]]))[index]
  by_level <- function(values) matrix(values, length(levels), dimnames = list(levels, names))
  mean <- moment("mean")
  sd <- by_level(moment("sd"))
  kept <- fit_posterior(fit)$effects[terms]
  is_drawn <- all(vapply(kept, NROW, 0L) >= 100L)
  draws <- if (is_drawn) do.call(cbind, kept)[, index, drop = FALSE]
  limits <- if (is.null(draws) || is_gaussian_fit(fit)) {
    mean + outer(c(sd), stats::qnorm(probs))
  } else {
    draw_quantiles(draws, probs)
  }
  structure(
    as.data.frame(by_level(mean)),
    sd = sd, lower = by_level(limits[, 1L]), upper = by_level(limits[, 2L]),
    postVar = if (with_variances) level_covariances(sd, draws)
  )
}

#' Effects x effects x levels of posterior covariances, with the correlations of `draws` or `NA`
#' @param sd Levels x effects: the posterior sds, in the order of the columns of `draws`.
#' @noRd
level_covariances <- function(sd, draws) {
  size <- ncol(sd)
  covariances <- array(NA_real_, c(size, size, nrow(sd)))
  for (i in seq_len(size)) covariances[i, i, ] <- sd[, i]^2
  standard <- function(i) scale(draws[, c(col(sd) == i), drop = FALSE])
  for (i in if (!is.null(draws)) seq_len(size)) {
    for (j in seq_len(i - 1L)) {
      correlation <- colSums(standard(i) * standard(j)) / (nrow(draws) - 1)
      covariances[i, j, ] <- covariances[j, i, ] <- correlation * sd[, i] * sd[, j]
    }
  }
  covariances
}

#' @export
print.sun_ranef <- function(x, ...) {
  print(lapply(x, function(table) table[seq_along(table)]), ...)
  invisible(x)
}

#' @export
as.data.frame.sun_ranef <- function(x, ...) {
  tables <- Map(function(table, label) {
    data.frame(
      grpvar = label, term = rep(names(table), each = nrow(table)), grp = row.names(table),
      condval = unlist(table, use.names = FALSE), condsd = c(attr(table, "sd")),
      lower = c(attr(table, "lower")), upper = c(attr(table, "upper"))
    )
  }, x, names(x))
  do.call(rbind, unname(tables))
}
