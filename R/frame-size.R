# Refusing formulas that are too large, before anything of their size is built.

#' Refuse a design that needs more than `limit` bytes, or that no method could fit in `max_time`
#' @param max_time The user's, which may be `NULL` and is not yet checked.
#' @noRd
check_design_size <- function(frame, limit, max_time = NULL) {
  # Most frames would be small even if every variable were as wide as the widest.
  most <- function(x) max(is.character(x) * length(x), length(attr(x, "levels")), dim(x)[2L], 2)
  order <- attr(attr(frame, "terms"), "order")
  columns <- 1 + sum(max(2, vapply(unclass(frame), most, 0))^order)
  if (.row_names_info(frame, 2L) * columns <= min(limit / 8, 1e7)) {
    return(invisible())
  }
  used <- names(frame) %in% used_in_terms(frame)
  is_timed <- is_number(max_time) && max_time > 0
  has_products <- any(order > 1L)
  expands <- has_products || any(vapply(frame, is_categorical, NA) & used)
  if (!expands && !(is_timed && any(used))) {
    return(invisible())
  }
  size <- design_size(frame)
  cells <- nrow(frame) * size$columns
  check_memory(8 * cells, limit, size$advice, "The design matrix")
  # A smaller design is quick to build, and the backend then knows more about its cost.
  if (cells > 1e7) {
    from_rust(rs_check_design(nrow(frame), size$columns, list(
      max_memory = limit, max_time = if (is_timed) max_time else Inf,
      remedy = paste0(size$advice, ".")
    )))
  }
}

#' The number of `columns` of a model frame's design, and `advice` on how to have fewer
#' @noRd
design_size <- function(frame) {
  terms <- attr(frame, "terms")
  factors <- attr(terms, "factors")
  categorical <- vapply(frame, is_categorical, NA)
  widths <- vapply(frame, function(x) if (is_categorical(x)) count_levels(x) else NCOL(x), 0L)
  # A 1 in `factors` codes a factor by contrasts, which are one fewer than its levels.
  coded <- pmax(widths - categorical * (factors == 1L), 1L)
  widest <- which.max(widths * names(frame) %in% used_in_terms(frame))
  list(
    columns = 1 + sum(round(exp(colSums((factors > 0L) * log(coded))))),
    advice = paste0("Simplify the formula (`", names(widest), "` has ", widths[widest], " columns)")
  )
}

#' Refuse a grouping term whose effects need more than `limit` bytes for their covariances
#'
#' Each level has a square block of its effects, and each draw has their sds and correlations.
#' @param term One of a fitted frame set's `groups`.
#' @param draws The user's `draws`.
#' @noRd
check_effects_size <- function(term, limit, draws) {
  if (length(attr(attr(term[["frame"]], "terms"), "factors")) == 0L) {
    return(invisible())
  }
  size <- design_size(term$frame)
  blocks <- level_count(term$known) + if (term$correlated && is_number(draws)) draws / 2 else 0
  what <- paste0(
    "The covariances of ", format_count(size$columns), " random effects for each level of `",
    term$label, "`"
  )
  advice <- paste0("For an effect of each level of a factor `f`, write `(1 | ", term$label, ":f)`")
  check_memory(8 * size$columns^2 * blocks, limit, paste0(advice, ". ", size$advice), what)
}
