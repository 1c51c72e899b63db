# Units from rows whose errors have a covariance that the user gave.

# The `errors` of a model whose units carry their own scales and covariances.
unit_errors <- list(cov = matrix(1))

#' Units whose errors have a fixed covariance, split into its independent blocks
#'
#' @param design,lower,upper As in a list of units, one row each per latent row.
#' @param cov A number, a vector of variances, a list of blocks or a matrix.
#' @param name The name of `cov`, for errors.
#' @return Units for a model with `errors = list(cov = matrix(1))`. If the blocks were interleaved,
#'   `order` gives the original number of each row.
#' @noRd
covariance_units <- function(design, lower, upper, cov, name) {
  units <- list(design = design, lower = lower, upper = upper)
  if (is_number(cov) && cov > 0 && cov < Inf) {
    units$scale <- rep.int(sqrt(cov[[1L]]), length(lower))
    return(units)
  }
  structured_units(units, cov, name)
}

#' The same for a covariance that is not one good number
#' @noRd
structured_units <- function(units, cov, name) {
  n <- length(units$lower)
  if (is.data.frame(cov) || isS4(cov)) cov <- as.matrix(cov)
  if (identical(dim(cov), c(n, n)) && is_diagonal(cov)) cov <- diag(cov)
  if (is.matrix(cov)) {
    cov <- check_symmetric(cov, name, n)
    rows <- independent_blocks(cov)
    cov <- lapply(rows, function(i) cov[i, i, drop = FALSE])
    order <- unlist(rows)
    if (is.unsorted(order)) units <- c(lapply(units, take_rows, order), list(order = order))
  }
  if (is.list(cov)) {
    return(c(units, block_patterns(cov, name, n)))
  }
  units$scale <- check_length(sqrt(as.vector(check_positives(cov, name))), name, n)
  units
}

is_diagonal <- function(x) is.numeric(x) && isTRUE(sum(x != 0) == sum(diag(x) != 0))

#' The `size`, `pattern` and `patterns` of a list of covariance blocks that cover `n` rows
#' @noRd
block_patterns <- function(blocks, name, n) {
  blocks <- unname(blocks)
  fresh <- !c(FALSE, as.logical(Map(identical, blocks[-1L], blocks[-length(blocks)])))
  patterns <- lapply(
    blocks[fresh], function(block) list(cov = unname(check_covariance(block, name)))
  )
  pattern <- cumsum(fresh)
  size <- vapply(patterns, function(x) nrow(x$cov), 0L)[pattern]
  if (sum(size) != n) {
    stop_input("The blocks of `", name, "` cover ", sum(size), " rows, not ", n, ".")
  }
  list(size = size, pattern = pattern, patterns = patterns)
}

#' The rows of each block of a symmetric matrix that no nonzero entry links to another
#' @noRd
independent_blocks <- function(cov) {
  block <- integer(nrow(cov))
  for (start in seq_along(block)) {
    if (block[start] > 0L) next
    reached <- start
    while (length(reached) > 0L) {
      block[reached] <- start
      open <- which(block == 0L)
      reached <- open[rowSums(cov[open, reached, drop = FALSE] != 0) > 0]
    }
  }
  unname(split(seq_along(block), block))
}
