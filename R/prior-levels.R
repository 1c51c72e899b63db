# Exchangeable levels: the part of every default prior that frees it from a factor's coding.
#
# Levels are exchangeable when the coefficients of their `level_codes()` are independent and alike.
# `level_map()` takes those coefficients to any other coding. The default prior of slopes gives
# them a variance of 1 / 4, which is a variance of 1 for a dummy of two levels. A term's covariance
# is the Kronecker product of its factors'. R/spec-standard-columns.R states other defaults on the
# codes.
#
# A block is the columns of one term that differ only in their levels:
# `list(columns, cov, factors, cells, is_numeric, is_full)`. It has that many `factors`, whose
# levels form that many `cells`. It `is_numeric` if the term also has a numeric variable, and
# `is_full` if every factor has a dummy for each level.

#' Contrasts under which any two `levels` are equally far apart, whatever their order
#'
#' They are Helmert's, in the order of the labels, with a mean square of 1.
#' @noRd
level_codes <- function(levels) {
  codes <- unname(stats::contr.helmert(length(levels)))
  codes <- sweep(codes, 2L, sqrt(colMeans(codes^2)), "/")
  codes[order(order(text_bytes(levels), method = "radix")), , drop = FALSE]
}

#' The multiple of `level_codes()` that puts each two of `count` levels a distance of 1 apart
#' @noRd
level_share <- function(count) 1 / sqrt(2 * count)

#' The matrix from the coefficients of `level_codes()` to those of a matrix of `contrasts`
#'
#' It has `NA` if the contrasts repeat one another.
#' @noRd
level_map <- function(contrasts, levels) {
  unname(qr.coef(qr(sweep(contrasts, 2L, colMeans(contrasts))), level_codes(levels)))
}

#' The blocks of a result of `fit_design()`, without those that are a lone dummy of two levels
#' @noRd
level_blocks <- function(design) {
  equation <- design$equation
  codes <- attr(equation$terms, "factors")
  if (length(equation$contrasts) == 0L || length(codes) == 0L) {
    return(list())
  }
  names <- names(design$frame)[seq_len(nrow(codes))]
  is_factor <- names %in% names(equation$contrasts)
  # Without an intercept, `model.matrix()` gives the first factor a dummy for each level.
  if (!equation$intercept) codes[utils::head(which(codes > 0L & is_factor), 1L)] <- 2L
  is_dummy <- is_factor & lengths(equation$xlevels[names]) <= 2L &
    vapply(equation$contrasts[names], identical, NA, "contr.treatment")
  # In the second product a lone dummy sums to 1, and any other term with a factor to more.
  has_blocks <- crossprod(codes, is_factor) > 0 & crossprod(codes, 2 - is_dummy) > 1
  unlist(lapply(which(has_blocks), function(term) {
    variables <- lapply(which(codes[, term] > 0L), function(i) {
      if (is_factor[i]) {
        coded_factor(equation, names[i], is_full = codes[i, term] == 2L)
      } else {
        list(width = NCOL(.subset2(design$frame, i)))
      }
    })
    term_blocks(which(equation$assign == term), variables)
  }), recursive = FALSE, use.names = FALSE)
}

#' A factor in a term: its number of `levels`, the `width` and `cov` of its columns, and `is_full`
#' @noRd
coded_factor <- function(equation, name, is_full) {
  levels <- equation$xlevels[[name]] %||% c("FALSE", "TRUE")
  k <- length(levels)
  coding <- equation$contrasts[[name]]
  cov <- if (is_full) {
    diag(k / 4, k)
  } else if (identical(coding, "contr.treatment")) {
    # The closed form saves a factorisation, which matters with thousands of levels.
    k / 4 * (diag(k - 1L) + 1)
  } else {
    map <- level_map(contrast_matrix(coding, levels), levels)
    # Contrasts that repeat one another describe no levels, and stay independent.
    if (anyNA(map)) diag(nrow(map)) else tcrossprod(map) / 4
  }
  list(levels = k, width = ncol(cov), cov = cov, is_full = is_full)
}

#' The blocks of a term's `columns`, which run through its `variables` with the first the quickest
#' @param variables For a factor, a result of `coded_factor()`; otherwise a list of its `width`.
#' @noRd
term_blocks <- function(columns, variables) {
  if (length(variables) == 1L) {
    only <- variables[[1L]]
    return(list(list(
      columns = columns, cov = only$cov, factors = 1L, cells = only$levels, is_numeric = FALSE,
      is_full = only$is_full
    )))
  }
  widths <- vapply(variables, `[[`, 0L, "width")
  is_factor <- lengths(variables) > 1L
  factors <- variables[is_factor]
  block <- list(
    cov = Reduce(function(inner, outer) outer %x% inner, lapply(factors, `[[`, "cov")),
    factors = length(factors), cells = prod(vapply(factors, `[[`, 0L, "levels")),
    is_numeric = !all(is_factor), is_full = all(vapply(factors, `[[`, NA, "is_full"))
  )
  by_block <- matrix(aperm(array(columns, widths), order(!is_factor)), nrow(block$cov))
  lapply(seq_len(ncol(by_block)), function(j) c(list(columns = by_block[, j]), block))
}

#' The columns that add up to 1 in every row: the intercept, or else the first full block of dummies
#' @param blocks The design's `level_blocks()`.
#' @noRd
constant_columns <- function(design, blocks = level_blocks(design)) {
  if (design$equation$intercept) {
    return(1L)
  }
  Find(function(block) block$is_full && !block$is_numeric, blocks)$columns %||% integer()
}

#' The s_j that a block's columns share: 1/2 for each factor, times the spread of any numeric part
#'
#' That spread is at least the one that the centred columns show. It is read from the block's whole
#' contribution to the predictor, which no coding changes.
#' @param centred The block's columns, centred, and scaled so that their squares sum to their mean.
#'   It is evaluated only for a numeric block, as is `expected`.
#' @param expected The product of its variables' spreads, or 0.
#' @noRd
block_spread <- function(block, centred, expected) {
  if (!block$is_numeric) {
    return(0.5^block$factors)
  }
  spread <- max(sqrt(sum(block$cov * crossprod(centred)) / ncol(centred)), expected)
  if (spread > 0) spread else 1
}

#' A regression prior in which the centred coefficients of some `columns` have a covariance `cov`
#'
#' With cov = U D U' for a unit upper triangular U, that is the same as centring each column on the
#' earlier ones. So the prior stays independent, and a wide design needs no matrix of all columns.
#' @noRd
correlate_columns <- function(prior, columns, cov) {
  k <- length(columns)
  if (k == 1L) {
    prior$sd[columns] <- sqrt(cov)
    return(prior)
  }
  root <- t(chol(cov[k:1, k:1]))[k:1, k:1]
  prior$sd[columns] <- diag(root)
  mixing <- root / rep(diag(root), each = k)
  prior$mean[columns] <- backsolve(mixing, prior$mean[columns])
  old <- centring_matrix(prior, columns)
  above <- which(upper.tri(mixing))
  recentre(prior, columns, list(
    column = c(rep(columns, each = length(old$anchors)), columns[(above - 1L) %/% k + 1L]),
    anchor = c(rep(old$anchors, k), columns[(above - 1L) %% k + 1L]),
    centre = c(old$centres %*% mixing, -mixing[above])
  ))
}
