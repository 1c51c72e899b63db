# Lists of units, as docs/boundary.md defines them.

#' The matrices of a design, which is one matrix or a list of them stacked by rows
#' @noRd
design_parts <- function(design) if (is.list(design)) design else list(design)

#' A design as one matrix
#' @noRd
design_matrix <- function(design) if (is.list(design)) do.call(rbind, design) else design

unit_count <- function(units) length(units[["size"]] %||% units$lower)

#' The units with these rising `numbers`
#' @noRd
slice_units <- function(units, numbers) {
  count <- unit_count(units)
  rows <- which(rep(seq_len(count) %in% numbers, units[["size"]] %||% 1L))
  units$design <- design_matrix(units$design)
  take <- function(x) {
    if (NROW(x) == count) take_rows(x, numbers) else if (NROW(x) > count) take_rows(x, rows) else x
  }
  plain <- vapply(units, is.atomic, NA)
  units[plain] <- lapply(units[plain], take)
  units$groups <- lapply(units[["groups"]], lapply, take)
  units
}

#' Stack lists of units without copying their designs
#'
#' Fields that are not about units, such as a model's `errors`, come from the first list.
#' @param parts A list of lists of units. `inputs` and `time` must be in all of them or none.
#' @param dimension The number of the model's errors, for parts with the default pattern.
#' @noRd
bind_units <- function(parts, dimension = 1L) {
  units <- parts[[1L]]
  for (part in parts[-1L]) units <- append_units(units, part, dimension)
  units
}

# The fields of independent rows with known scales: the commonest case, which small fits need quick.
plain_fields <- c("design", "lower", "upper", "scale")

append_units <- function(first, second, dimension) {
  if (identical(names(first), plain_fields) && identical(names(second), plain_fields)) {
    return(list(
      design = c(design_parts(first$design), design_parts(second$design)),
      lower = c(first$lower, second$lower), upper = c(first$upper, second$upper),
      scale = c(first$scale, second$scale)
    ))
  }
  counts <- c(unit_count(first), unit_count(second))
  present <- c(names(first), names(second))
  if (any(present == "patterns")) first <- append_patterns(first, second, counts, dimension)
  for (name in c("size", "count", "scale")) {
    if (any(present == name)) first[[name]] <- join_field(first[[name]], second[[name]], counts)
  }
  if (any(present == "order")) {
    order <- function(units) units$order %||% seq_along(units$lower)
    first$order <- c(order(first), length(first$lower) + order(second))
  }
  first <- append_row_fields(first, second)
  if (any(present == "time")) first$time <- c(first$time, second$time)
  if (any(present == "inputs")) first$inputs <- rbind(first$inputs, second$inputs)
  first$design <- c(design_parts(first$design), design_parts(second$design))
  first$lower <- c(first$lower, second$lower)
  first$upper <- c(first$upper, second$upper)
  first
}

# What a row has in each of these fields where it has no use for it.
idle_row_fields <- list(
  lower_cut = 0L, upper_cut = 0L, lower_limit = -Inf, upper_limit = Inf, offset = 0
)

#' The optional fields of the `first` units that run by row, continued through the `second`
#' @noRd
append_row_fields <- function(first, second) {
  rows <- length(second$lower)
  for (name in intersect(names(idle_row_fields), names(first))) {
    first[[name]] <- c(first[[name]], second[[name]] %||% rep(idle_row_fields[[name]], rows))
  }
  design <- first[["scale_design"]]
  if (!is.null(design)) {
    first$scale_design <- rbind(design, second[["scale_design"]] %||% matrix(0, rows, ncol(design)))
  }
  first
}

#' One field of two lists of `counts` units, where `NULL` stands for ones
#' @noRd
join_field <- function(first, second, counts, shift = 0L) {
  if (is.null(first) && is.null(second) && shift == 0L) {
    return(NULL)
  }
  c(rep_len(first %||% 1L, counts[1L]), rep_len(second %||% 1L, counts[2L]) + shift)
}

append_patterns <- function(first, second, counts, dimension) {
  identity <- list(list(map = diag(dimension)))
  own <- first[["patterns"]] %||% identity
  first[["pattern"]] <- join_field(first[["pattern"]], second[["pattern"]], counts, length(own))
  first[["patterns"]] <- c(own, second[["patterns"]] %||% identity)
  first
}

#' The number of errors, D, of a model's `errors`
#' @noRd
error_dimension <- function(errors) {
  if (is.null(errors[["cov"]])) length(errors$scales) else nrow(errors[["cov"]])
}
