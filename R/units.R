# Lists of units, as docs/boundary.md defines them.

#' The matrices of a design, which is one matrix or a list of them stacked by rows
#' @noRd
design_parts <- function(design) if (is.list(design)) design else list(design)

#' A design as one matrix
#' @noRd
design_matrix <- function(design) if (is.list(design)) do.call(rbind, design) else design

unit_count <- function(units) length(units[["size"]] %||% units$lower)

#' Stack lists of units without copying their designs
#'
#' Fields that are not about units, such as a model's `errors`, come from the first list.
#' @param parts A list of lists of units. `inputs` and `time` must be in all of them or none.
#' @param dimension The number of the model's errors, for parts with the default pattern.
#' @noRd
bind_units <- function(parts, dimension = 1L) {
  units <- parts[[1L]]
  if (length(parts) == 1L) {
    return(units)
  }
  field <- function(name) lapply(parts, `[[`, name)
  counts <- vapply(parts, unit_count, 0L)
  units$design <- unlist(lapply(field("design"), design_parts), recursive = FALSE)
  for (name in c("lower", "upper", "time")) units[[name]] <- unlist(field(name))
  units$inputs <- do.call(rbind, field("inputs"))
  for (name in c("size", "count", "scale")) {
    if (any(lengths(field(name)) > 0L)) {
      units[[name]] <- unlist(Map(function(x, n) rep_len(x %||% 1L, n), field(name), counts))
    }
  }
  if (any(lengths(field("patterns")) > 0L)) {
    patterns <- lapply(field("patterns"), `%||%`, list(list(map = diag(dimension))))
    before <- cumsum(lengths(patterns)) - lengths(patterns)
    units[["patterns"]] <- unlist(patterns, recursive = FALSE)
    units[["pattern"]] <- unlist(Map(function(x, n, k) rep_len(x %||% 1L, n) + k, field("pattern"), counts, before))
  }
  units
}

#' The number of errors, D, of a model's `errors`
#' @noRd
error_dimension <- function(errors) {
  if (is.null(errors[["cov"]])) length(errors$scales) else nrow(errors[["cov"]])
}

#' Units whose errors have a fixed covariance, split into its independent blocks
#'
#' @param design,lower,upper As in a list of units, one row each per latent row.
#' @param cov A number, a vector of variances, a list of blocks or a matrix.
#' @param name The name of `cov`, for errors.
#' @return Units for a model with `errors = list(cov = matrix(1))`. If the blocks were interleaved,
#'   `order` gives the original number of each row.
#' @noRd
covariance_units <- function(design, lower, upper, cov, name) {
  n <- length(lower)
  units <- list(design = design, lower = lower, upper = upper)
  if (is.data.frame(cov) || isS4(cov)) cov <- as.matrix(cov)
  if (is.matrix(cov) && length(cov) > 1L) {
    cov <- check_symmetric(cov, name, n)
    rows <- independent_blocks(cov)
    cov <- if (length(rows) == n) diag(cov) else lapply(rows, function(i) cov[i, i, drop = FALSE])
    order <- unlist(rows)
    if (is.unsorted(order)) {
      units <- list(design = design[order, , drop = FALSE], lower = lower[order], upper = upper[order], order = order)
    }
  }
  if (is.list(cov)) {
    return(c(units, block_patterns(cov, name, n)))
  }
  units$scale <- check_length(sqrt(as.vector(check_positives(cov, name))), name, n)
  units
}

#' The `size`, `pattern` and `patterns` of a list of covariance blocks that cover `n` rows
#' @noRd
block_patterns <- function(blocks, name, n) {
  blocks <- unname(blocks)
  fresh <- !c(FALSE, as.logical(Map(identical, blocks[-1L], blocks[-length(blocks)])))
  patterns <- lapply(blocks[fresh], function(block) list(cov = unname(check_covariance(block, name))))
  pattern <- cumsum(fresh)
  size <- vapply(patterns, function(x) nrow(x$cov), 0L)[pattern]
  if (sum(size) != n) stop_input("The blocks of `", name, "` cover ", sum(size), " rows, not ", n, ".")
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
