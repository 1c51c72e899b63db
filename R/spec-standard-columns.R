# Standardised columns, on which the default priors of groups, kernels and `W` are stated.
#
# A map is the matrix M for which `x %*% M` holds the standardised columns of a design. So it also
# takes their coefficients to those of the columns as given. A `coding` says how far it goes:
#   "scaled"   each column is divided by its root mean square, so units do not matter
#   "centred"  columns are first centred on their lower terms, so origins do not matter either
#   "recoded"  factors and classes are first coded afresh, so nor do references and contrasts

#' The map for coefficients of several latent variables, and each one's latent `spread`
#' @param design_of A function from one of `responses` to its result of `fit_design()`.
#' @param columns For each latent variable, the numbers of its coefficients among all `size`. Those
#'   of its design come first.
#' @param argument The name of the argument whose default this is.
#' @noRd
latent_maps <- function(spec, responses, design_of, columns, size, coding, argument) {
  map <- diag(size)
  spread <- numeric(size)
  for (response in responses) {
    observed <- spec$observed[[response$index]]
    block <- standardising_map(design_of(response), observed$seen, observed$weights, coding)
    own <- columns[free_latents(response)]
    places <- unlist(lapply(own, `[`, seq_len(nrow(block))))
    classes <- if (coding == "recoded") class_map(response) else diag(length(own))
    map[places, places] <- classes %x% block
    spread[unlist(own)] <- response_scale(spec, response, argument)$spread
  }
  list(map = map, spread = spread)
}

#' The fullest map that leaves alone the coefficients whose scales the user has `given`
#' @param find A function from a coding to a result of `latent_maps()`.
#' @param may_centre Whether the model itself is free of origins and references.
#' @return That result, with each coefficient's `unit`: the map's diagonal before any was reset.
#' @noRd
map_around <- function(find, given, may_centre) {
  found <- find(if (!may_centre) "scaled" else if (any(given)) "centred" else "recoded")
  if (any(rowSums(found$map[given, , drop = FALSE] != 0) > 1L)) found <- find("scaled")
  found$unit <- diag(found$map)
  found$map[, given] <- found$map[, given] / rep(found$unit[given], each = length(given))
  found
}

#' The map from effects that favour no class to a response's differences from its reference
#' @noRd
class_map <- function(response) {
  if (!family_of(response)$is_relative) {
    return(diag(length(free_latents(response))))
  }
  count <- length(response$levels)
  level_map(diag(count)[, -response$reference, drop = FALSE], response$levels) * level_share(count)
}

#' The square map of one design
#' @param design A result of `fit_design()`, or for a lone intercept one without a `frame`.
#' @param rows,weights The rows that count, and their frequencies or `NULL`.
#' @noRd
standardising_map <- function(design, rows, weights, coding) {
  p <- ncol(design$x)
  if (is.null(design[["frame"]]) || !any(design$equation$assign > 0L)) {
    return(diag(p))
  }
  design <- clipped_design(slice_design(design, rows), weights)
  if (coding == "recoded" && any(level_counts(design$frame) > 0L)) {
    recoded <- recoded_design(design)
    # Aliased columns, or fewer contrasts than a factor has room for, keep their own coding.
    if (ncol(recoded$x) == p) {
      change <- change_of_columns(design$x, recoded$x)
      if (!anyNA(change)) {
        return(change %*% recoded_map(recoded, weights))
      }
    }
  }
  column_map(design, weights, coding != "scaled")
}

#' The map from a constant and a process's inputs to a constant and the standardised inputs
#' @param design The result of `fit_design()` for the inputs' formula.
#' @noRd
input_map <- function(design, weights) {
  design <- clipped_design(design, weights)
  recoded <- recoded_design(design, intercept = TRUE)
  given <- cbind(1, design$x[, design$equation$assign > 0L, drop = FALSE])
  change <- change_of_columns(given, recoded$x)
  replace(change, is.na(change), 0) %*% recoded_map(recoded, weights)
}

#' The matrix that takes the columns `from` to the columns `to`; `NA` in the rows of aliased ones
#' @noRd
change_of_columns <- function(from, to) {
  if (identical(dim(from), dim(to)) && all(from == to)) {
    return(diag(ncol(from)))
  }
  unname(qr.coef(qr(from, tol = 1e-11), to))
}

#' The map of a design in its own coding
#' @param fixed The columns that are not rescaled.
#' @noRd
column_map <- function(design, weights, centred, fixed = FALSE) {
  p <- ncol(design$x)
  centred <- centred && design$equation$intercept
  columns <- from_rust(rs_column_summary(design$x, weights))
  prior <- list(mean = numeric(p), sd = 1 / column_spreads(columns, centred))
  if (centred) {
    prior[c("anchor", "centre")] <- list(c(0L, rep(1L, p - 1L)), c(0, columns$mean[-1L]))
    prior <- with_products(prior, design_products(design, weights), 1)
  }
  uncentring(prior) %*% diag(replace(prior$sd, fixed, 1), p)
}

#' The map of a result of `recoded_design()`, under which a change of level counts as one sd
#' @noRd
recoded_map <- function(design, weights) {
  uses <- attr(design$equation$terms, "factors") > 0L
  counts <- level_counts(design$frame)
  discrete <- counts > 0L & (design$equation$intercept | vapply(design$frame, is.factor, NA))
  shares <- apply(uses, 2L, function(used) prod(level_share(counts[used & discrete])))
  only_factors <- colSums(uses & !vapply(design$frame, is.factor, NA)) == 0L
  term <- design$equation$assign + 1L
  map <- column_map(design, weights, TRUE, fixed = c(FALSE, only_factors)[term])
  sweep(map, 2L, c(1, shares)[term], "*")
}

#' For each variable of a frame, the number of its levels: 2 if it has two values, and else 0
#' @noRd
level_counts <- function(frame) {
  counts <- vapply(frame, function(x) {
    if (is.factor(x)) nlevels(x) else 2L * (is.logical(x) || length(unique(c(x))) == 2L)
  }, 0L)
  counts * (names(frame) %in% used_in_terms(frame))
}

#' A design with the same span, in which every factor is coded by `level_codes()`
#'
#' R gives a factor all its dummies in a term whose other variables have no term of their own. That
#' term is added here, so that `0 + f` becomes `f`, and `f / x` becomes `f * x`.
#' @param intercept Whether to add a constant that the design's span may lack.
#' @noRd
recoded_design <- function(design, intercept = design$equation$intercept) {
  terms <- design$equation$terms
  uses <- attr(terms, "factors") > 0L
  variables <- as.list(attr(terms, "variables"))[-1L]
  values <- as.list(design$frame)[seq_along(variables)]
  is_factor <- vapply(values, function(x) is.factor(x) || is.logical(x), NA)
  sets <- lapply(seq_len(ncol(uses)), function(term) unname(which(uses[, term])))
  for (k in which(is_factor)) sets <- unique(c(sets, lapply(sets, setdiff, k)))
  intercept <- intercept || any(lengths(sets) == 0L)

  join <- function(operator, parts) Reduce(function(a, b) call(operator, a, b), parts)
  products <- lapply(sets[lengths(sets) > 0L], function(set) join(":", variables[set]))
  formula <- stats::as.formula(call("~", join("+", products)), environment(terms))
  terms <- stats::terms(formula)
  kept <- match(as.list(attr(terms, "variables"))[-1L], variables)
  frame <- lapply(values[kept], function(x) if (is.logical(x)) factor(x, c(FALSE, TRUE)) else x)
  frame <- structure(plain_frame(frame, nrow(design$x)), terms = terms)
  x <- build_design(terms, frame, lapply(lapply(Filter(is.factor, frame), levels), level_codes))
  columns <- attr(x, "assign") > 0L | intercept
  equation <- list(
    terms = terms, contrasts = attr(x, "contrasts"), names = colnames(x)[columns],
    assign = attr(x, "assign")[columns], intercept = intercept
  )
  list(x = x[, columns, drop = FALSE], equation = equation, frame = frame)
}

#' A design whose numeric variables are held within three interquartile ranges of their quartiles
#'
#' A long tail or a code such as 9999 would otherwise set a column's centre and spread. A variable
#' that shares its data with another, as `x` does with `I(x^2)`, is left alone.
#' @noRd
clipped_design <- function(design, weights) {
  frame <- design$frame
  sources <- lapply(as.list(attr(design$equation$terms, "variables"))[-1L], all.vars)
  used <- which(names(frame) %in% used_in_terms(frame))
  shared <- unlist(sources[used])[duplicated(unlist(sources[used]))]
  for (j in used) {
    x <- frame[[j]]
    if (!is.numeric(x) || NCOL(x) > 1L || any(sources[[j]] %in% shared)) next
    quartiles <- weighted_quartiles(as.double(x), weights)
    fences <- quartiles + c(-3, 3) * diff(quartiles)
    if (diff(quartiles) > 0) frame[[j]][] <- pmin(pmax(unclass(x), fences[1L]), fences[2L])
  }
  if (!identical(frame, design$frame)) {
    design[c("x", "frame")] <- list(equation_design(design$equation, frame), frame)
  }
  design
}

#' The values that a quarter of the rows reach from below and from above
#' @param weights Frequencies, or `NULL`.
#' @noRd
weighted_quartiles <- function(x, weights) {
  order <- order(x)
  below <- cumsum(as.double(weights[order] %||% rep(1, length(x))))
  total <- below[length(x)]
  x[order][c(which.max(below >= total / 4), which.max(below > 3 * total / 4))]
}
