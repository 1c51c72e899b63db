# The prior on the covariance of a term's random effects, from the user's `random`.

# The mean of the default prior on the sd of a further predictor's effects. Such a predictor is a
# log or a logit, so it has no unit. At this sd, 95% of levels have scales within a factor of 2.7 of
# the typical one.
unitless_spread <- 0.5

#' The name in `random` of each of a frame set's grouping `terms`, such as "g" or "log_sigma:g"
#' @noRd
prior_labels <- function(terms) {
  vapply(terms, function(term) paste0(term[["prefix"]], term$label), "", USE.NAMES = FALSE)
}

#' The user's `random` as a list with an entry for each of a frame set's grouping `terms`
#'
#' An sd in the response's units does not suit a log scale. So a prior without a name, or with only
#' a factor's, goes to the first predictor that has such terms, which is the mean if it has any.
#' @noRd
random_by_term <- function(random, terms) {
  labels <- prior_labels(terms)
  factors <- vapply(terms, `[[`, "", "label")
  predictors <- term_predictors(terms)
  if (is.numeric(random) && any(names(random) %in% c(labels, factors))) random <- as.list(random)
  if (!is.list(random) || is.object(random)) {
    return(lapply(predictors == predictors[1L], function(is_first) if (is_first) random))
  }
  factors <- factor_key(factors)
  keys <- factor_key(given_names(random))
  first_labels <- factor_key(labels)[match(keys, factors)]
  keys <- ifelse(is.na(first_labels), keys, first_labels)
  if (!all(keys %in% factor_key(labels)) || anyDuplicated(keys)) {
    stop_input(
      "A list in `random` must be named by grouping factor, each at most once: ",
      quote_names(unique(labels)), "."
    )
  }
  unname(random[match(factor_key(labels), keys)])
}

#' The scales of the data that a term's default prior rests on
#' @param design The result of `fit_design()` for the effects' predictors.
#' @return A function of the term and a coding, which gives the result of `latent_maps()`.
#' @noRd
term_scales <- function(spec, responses, design) {
  function(term, coding) {
    size <- length(term$names)
    design_of <- function(response) design
    found <- latent_maps(spec, responses, design_of, term$columns, size, coding, "random")
    shared <- utils::tail(seq_len(size), length(term$attributes))
    if (length(shared) > 0L) {
      found$map[cbind(shared, shared)] <- 1 / attribute_summary(spec, FALSE)$spread[term$attributes]
    }
    if (!is.null(term[["predictor"]])) found$spread[] <- unitless_spread
    found
  }
}

#' A term's `prior` for the backend, and its `source` for the print
#' @param random The term's part of the user's `random`.
#' @param scales A result of `term_scales()`.
#' @noRd
term_prior <- function(term, random, correlated, scales) {
  size <- length(term$names)
  prior <- list(levels = term$levels)
  prior$predictor <- term[["predictor"]]
  if (is.matrix(random) || is.data.frame(random) || inherits(random, "Matrix")) {
    prior$covariance <- list(cov = known_effect_cov(random, term, correlated))
    return(list(prior = prior, source = "covariance fixed"))
  }
  lkj <- effect_prior(random %||% prior_lkj(2), term)
  given <- !vapply(lkj$scales, is.null, NA)
  if (!all(given)) {
    found <- map_around(function(coding) scales(term, coding), given, correlated)
    lkj$scales[!given] <- lapply(found$spread[!given], resolve_scale, scale = NULL, name = "random")
    if (any(found$map != diag(size))) prior$map <- found$map
  }
  prior$covariance <- effect_covariance(lkj, correlated && size > 1L)
  list(prior = prior, source = term_source(prior, lkj, given))
}

#' A term's `prior` as text, from its complete `lkj` and which of the scales the user had `given`
#' @noRd
term_source <- function(prior, lkj, given) {
  mapped <- !is.null(prior[["map"]])
  parts <- c(
    if (!any(given)) paste0("default", if (mapped) " for standardised terms"),
    if (any(given) && mapped) "default sds for standardised terms",
    paste("sd", enumerate(unique(vapply(lkj$scales, format_scale, "")), 3L)),
    if (!is.null(prior$covariance[["shapes"]])) paste0("LKJ(eta = ", signif(lkj$eta, 3L), ")")
  )
  paste(parts, collapse = ", ")
}

known_effect_cov <- function(random, term, correlated) {
  cov <- check_covariance(random, "random", length(term$names))
  if (!is.null(colnames(cov))) {
    order <- effect_order(colnames(cov), term)
    cov <- cov[order, order, drop = FALSE]
  }
  if (!correlated && !is_diagonal(cov)) {
    stop_input("`||` makes the effects of `", term$label, "` uncorrelated, but `random` does not.")
  }
  matrix(cov, nrow(cov))
}

#' Where each of a term's effects is among the names `given` in `random`
#' @noRd
effect_order <- function(given, term) {
  if (!setequal(given, term$names) || anyDuplicated(given)) {
    stop_input(
      "`random` names ", quote_names(given), ", but the effects of `", term$label, "` are ",
      quote_names(term$names), "."
    )
  }
  match(term$names, given)
}

#' A user's sds, scale prior or `prior_lkj()` as the last, with a scale or `NULL` for each effect
#' @noRd
effect_prior <- function(random, term) {
  if (is.numeric(random)) random <- prior_lkj(scale = check_positives(random, "random"))
  if (is_scale_prior(random)) random <- prior_lkj(scale = random)
  if (!is_covariance_prior(random) || random$family != "lkj") {
    stop_expected(random, "random", "a scale prior, `prior_lkj()`, or a known sd or covariance")
  }
  given <- random$scales %||% list(NULL)
  if (!is.null(names(given))) given <- given[effect_order(names(given), term)]
  random$scales <- unname(check_length(given, "random", length(term$names)))
  random
}

#' A complete `prior_lkj()` in the form of `errors` in docs/boundary.md
#' @noRd
effect_covariance <- function(lkj, correlated) {
  size <- length(lkj$scales)
  if (correlated) {
    return(list(scales = lkj$scales, shapes = lkj$eta + (size - 1 - col(diag(size))) / 2))
  }
  if (any(vapply(lkj$scales, is.list, NA))) {
    return(list(scales = lkj$scales))
  }
  list(cov = diag(unlist(lkj$scales)^2, size))
}
