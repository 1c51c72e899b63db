# The grouping terms of a frame set. `set$groups` holds those of `split_formulas()`, by key, with
#   frame  the model frame of the effects' predictors, or NULL
#   ids    that of the grouping factor's variables; NULL if the levels are to play no part
#   level  each row's level: above the fitted ones if it is new, and 0 if it is missing
#   known  in the fitted set, how to find a level: see `code_levels()`

#' A term of `split_formulas()` with model frames in place of its formulas
#' @noRd
read_group_frames <- function(term, data) {
  if (!is.null(term[["frame"]])) {
    check_formula_bars(term$frame, data, TRUE)
    term$frame <- plain_columns(formula_frame(term$frame, data))
  }
  term$ids <- plain_columns(formula_frame(term$ids, data), ids = TRUE)
  term
}

#' Give a fitted term its `level` and what is `known` of the levels
#'
#' `known` has a step for each variable: its sorted `values`, and the `keys` of the combinations so
#' far that occur. So nothing is as large as all combinations, and no text is made for a row.
#' @noRd
code_levels <- function(term) {
  level <- NULL
  for (x in term$ids) {
    values <- if (is.factor(x)) present_levels(x) else sorted_ids(unique(drop_as_is(x)))
    step <- list(values = values)
    code <- match_ids(x, values)
    if (!is.null(level)) {
      key <- (level - 1) * length(values) + code
      step$keys <- sort(unique(key), method = "radix")
      code <- match(key, step$keys)
    }
    level <- code
    term$known <- c(term[["known"]], list(step))
  }
  term$level <- if (anyNA(level)) replace(level, is.na(level), 0L) else level
  term
}

sorted_ids <- function(x) {
  x[order(if (is.character(x)) text_bytes(x) else x, method = "radix", na.last = NA)]
}

drop_as_is <- function(x) {
  if (inherits(x, "AsIs")) class(x) <- setdiff(oldClass(x), "AsIs")
  if (is.null(dim(x))) x else c(x)
}

#' Where identifiers are among the fitted `values`, which may be of another type
#' @noRd
match_ids <- function(x, values) {
  if (is.factor(x)) {
    return(match_ids(levels(x), values)[x])
  }
  x <- drop_as_is(x)
  if (is.numeric(x) != is.numeric(values)) {
    number <- function(x) if (is.numeric(x)) x else text_numbers(as.character(x))
    return(match(number(x), number(values), incomparables = NA))
  }
  if (!is.numeric(x) && !identical(class(x), class(values))) {
    return(match(as.character(x), as.character(values)))
  }
  match(unclass(x), unclass(values))
}

#' The names of a term's fitted levels
#' @noRd
level_labels <- function(known) {
  labels <- id_text(known[[1L]]$values)
  for (step in known[-1L]) {
    size <- length(step$values)
    own <- id_text(step$values)[(step$keys - 1) %% size + 1]
    labels <- paste(labels[(step$keys - 1) %/% size + 1], own, sep = ":")
  }
  make.unique(without_bytes(labels))
}

#' Numbers from 1 to about 2^29 for new levels, which depend on their labels and not on their order
#'
#' A level's effects are drawn from its number, so it gets the same ones in every call.
#' @param ids The grouping factor's variables, in the rows whose levels are new.
#' @noRd
new_level_numbers <- function(ids) {
  first <- first_equal_row(do.call(cbind, lapply(unname(ids), function(x) match(x, x))))
  distinct <- unique(first)
  labels <- do.call(paste, c(lapply(unname(ids), function(x) id_text(x[distinct])), sep = "\r"))
  bytes <- lapply(enc2utf8(labels), charToRaw)
  sizes <- lengths(bytes)
  bytes <- as.integer(unlist(bytes))
  before <- cumsum(sizes) - sizes
  # A polynomial hash, whose products are exact in double precision.
  numbers <- rep(1, length(labels))
  for (place in seq_len(max(sizes, 0L))) {
    long <- which(sizes >= place)
    numbers[long] <- (numbers[long] * 48271 + bytes[before[long] + place]) %% 536870909
  }
  while (anyDuplicated(numbers)) numbers <- numbers + duplicated(numbers)
  as.integer(numbers + 1)[match(first, distinct)]
}

#' Has a result of `spec_latent()` a row whose effects are averaged over?
#' @noRd
has_new_levels <- function(latent) {
  is_new <- function(term) {
    length(term$zeroed) < term$size && any(term$level == 0L | term$level > term$levels)
  }
  any(vapply(latent[["groups"]], is_new, NA))
}
