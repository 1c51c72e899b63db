# Centring a product or a power on its lower terms.
#
# Moving a predictor's origin adds multiples of lower terms to each product that holds it. So what
# is left of the product after a regression on those terms does not depend on the origin, and nor
# does a prior on its coefficient. The columns' span stays as it was, whichever terms are present.
#
# A centring is `list(column, anchor, centre)`, as in a regression prior of docs/boundary.md.

#' Centre the products and powers of a design
#' @param design A result of `fit_design()`, without `NA`.
#' @param constant The columns that span the constant.
#' @return As `centre_products()`.
#' @noRd
design_products <- function(design, weights, constant = constant_columns(design)) {
  if (may_have_products(design$equation) && any(design$equation$assign > 0L)) {
    centre_products(design$x, weights, column_products(design, weights), constant)
  }
}

#' The same for a prior, which needs no `values`
#'
#' If the products hold only factors, one row stands for each cell of their levels.
#' @noRd
prior_products <- function(design, weights, constant) {
  terms <- design$equation$terms
  if (any(attr(terms, "order") > 1L) && !may_have_powers(terms)) {
    crossed <- attr(terms, "factors")[, attr(terms, "order") > 1L, drop = FALSE]
    used <- .subset(design$frame, which(rowSums(crossed) > 0L))
    is_factor <- function(x) is.factor(x) || is.logical(x)
    if (length(constant) <= 1L && all(vapply(used, is_factor, NA))) {
      cells <- first_equal_row(used)
      rows <- which(cells == seq_along(cells))
      weights <- if (is.null(weights)) tabulate(cells)[rows] else c(rowsum(weights, cells))
      design <- slice_design(design, rows)
    }
  }
  design_products(design, weights, constant)
}

#' Centre each column of `x` that has lower terms on them
#'
#' @param products A result of `column_products()`.
#' @param constant The columns that span the constant.
#' @param among The columns that may change.
#' @return `NULL` if no column changes. Otherwise a list: the numbers of the `changed` columns;
#'   their `spread`, 0 if nothing tells it; their `values` in rows scaled by the root of the weight,
#'   0 if aliased; their `centring`; the columns that are `lost` to rounding, and left alone; and
#'   every column's `expected` spread, which is that of `products`.
#' @noRd
centre_products <- function(x, weights, products, constant, among = seq_len(ncol(x))) {
  groups <- lower_terms(products, constant)
  higher <- unlist(lapply(groups, function(group) if (group$is_product) group$columns))
  higher <- intersect(higher, among)
  if (length(higher) == 0L) {
    return(NULL)
  }
  needed <- c(higher, unlist(lapply(groups, function(group) if (group$is_product) group$lower)))
  is_needed <- seq_len(ncol(x)) %in% needed
  groups <- Filter(function(group) any(is_needed[group$columns]), groups)
  terms <- list(groups = groups, expected = products$spread, wanted = sort.int(higher))
  c(from_rust(rs_sweep(x, weights, terms)), list(expected = products$spread))
}

#' The `columns` that share a monomial, with their `lower` terms' columns, by rising degree
#' @noRd
lower_terms <- function(products, constant) {
  degree <- lengths(products$atoms)
  divisors <- monomial_divisors(products$atoms)
  keys <- rep("", length(degree))
  keys[divisors$column] <- divisors$key
  by_column <- function(values, columns) unname(split(values, factor(columns, seq_along(keys))))
  holders <- by_column(seq_along(keys), match(keys, keys))
  leaders <- setdiff(which(degree > 0L & !duplicated(keys)), constant)
  proper <- nzchar(divisors$key) & divisors$key != keys[divisors$column]
  held <- holders[match(divisors$key[proper], keys)]
  lower <- by_column(as.integer(unlist(held)), rep(divisors$column[proper], lengths(held)))
  lapply(leaders[order(degree[leaders])], function(j) {
    own <- lower[[j]]
    list(
      columns = holders[[j]], lower = c(constant, own[!own %in% constant]),
      is_product = length(own) > 0L
    )
  })
}

#' Every divisor of each column's monomial, given its `atoms`
#' @return `list(column, key)`. Equal divisors have equal keys, and that of 1 is empty. A column's
#'   last divisor is its own monomial.
#' @noRd
monomial_divisors <- function(atoms) {
  degree <- lengths(atoms)
  codes <- match(unlist(atoms), unlist(atoms))
  codes <- codes[order(rep(seq_along(atoms), degree), as.integer(codes))]
  before <- cumsum(degree) - degree
  column <- which(degree > 0L)
  key <- rep("", length(column))
  for (k in seq_len(max(0L, degree))) {
    longer <- degree[column] >= k
    key <- c(key, paste(key[longer], codes[before[column[longer]] + k]))
    column <- c(column, column[longer])
    is_new <- !duplicated(column + length(atoms) * as.double(match(key, key)))
    key <- key[is_new]
    column <- column[is_new]
  }
  list(column = column, key = key)
}

warn_lost_products <- function(names) {
  if (length(names) > 0L) {
    warn_sunreg(
      "data", "Rounding has erased ", quote_names(names), ": its predictors vary too little ",
      "beside their distance from zero. Subtract a typical value from each."
    )
  }
}

#' A regression prior's centring, without the entries that take nothing
#' @noRd
prior_centring <- function(prior) {
  used <- which(prior[["anchor"]] > 0)
  list(
    column = (prior[["column"]] %||% seq_along(prior$mean))[used],
    anchor = as.integer(prior[["anchor"]][used]), centre = as.double(prior[["centre"]][used])
  )
}

#' A regression prior in which some `columns` have a new `centring`
#' @noRd
recentre <- function(prior, columns, centring) {
  old <- prior_centring(prior)
  kept <- !old$column %in% columns
  prior[names(old)] <- Map(function(old, new) c(old[kept], new), old, centring[names(old)])
  prior
}

#' The matrix that takes the coefficients of a prior's centred columns to those of the given ones
#' @noRd
uncentring <- function(prior) {
  centring <- prior_centring(prior)
  map <- diag(length(prior$mean))
  map[cbind(centring$anchor, centring$column)] <- -centring$centre
  map
}

#' The `anchors` of some `columns` of a regression prior, and the anchors x columns `centres`
#' @noRd
centring_matrix <- function(prior, columns) {
  centring <- prior_centring(prior)
  taken <- lapply(centring, `[`, centring$column %in% columns)
  anchors <- unique(taken$anchor)
  centres <- matrix(0, length(anchors), length(columns))
  centres[cbind(match(taken$anchor, anchors), match(taken$column, columns))] <- taken$centre
  list(anchors = anchors, centres = centres)
}

#' For each entry of a default prior's `centring`, how many of the anchor's prior sds it adds
#' @noRd
centring_reach <- function(prior, centring) {
  abs(centring$centre) * prior$sd[centring$column] / prior$sd[centring$anchor]
}
