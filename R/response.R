# Reading responses: which value is success, and which bounds a censored value stands for.
# `NA` passes through, for the models that integrate a missing response out.

#' A model frame's response, without the row names that `stats::model.response()` adds
#' @noRd
frame_response <- function(frame) {
  y <- .subset2(frame, 1L)
  if (is.matrix(y) && ncol(y) == 1L) dim(y) <- NULL
  if (inherits(y, "AsIs")) class(y) <- setdiff(oldClass(y), "AsIs")
  y
}

#' The failure and success values of a binary response, in that order
#'
#' Says which is success when the coding leaves room for doubt.
#' @param y A logical, numeric, factor or character vector.
#' @param name The response's name.
#' @noRd
binary_levels <- function(y, name) {
  if (is.logical(y)) {
    return(c(FALSE, TRUE))
  }
  if (is.factor(y) && nlevels(y) == 2L) {
    return(levels(y))
  }
  if (is.numeric(y) && is_zero_one(y)) {
    return(c(0, 1))
  }
  announce_levels(distinct_values(y, name), name)
}

#' Check that a response's distinct `values` are two, and say which is success
#' @noRd
announce_levels <- function(values, name) {
  if (length(values) != 2L || (is.numeric(values) && !all(is.finite(values)))) {
    stop_input(
      "The response `", name, "` must have two values, but has ", length(values), ": ",
      quote_values(values), ". Recode it as TRUE and FALSE",
      if (length(values) > 2L) ", or for ordered classes use `ordinal_sun()`", "."
    )
  }
  if (is.character(values) && anyDuplicated(fold_case(values))) {
    stop_input(
      "The response `", name, "` has one value spelt two ways: ", quote_values(values), "."
    )
  }
  inform(
    "Modelling `", name, "` = ", quote_values(values[2L]), " as success, against ",
    quote_values(values[1L]), "."
  )
  values
}

is_zero_one <- function(y) {
  if (anyNA(y)) y <- y[!is.na(y) | is.nan(y)]
  if (is.integer(y)) {
    length(y) == 0L || (min(y) >= 0L && max(y) <= 1L)
  } else {
    isTRUE(all(y == (y > 0)))
  }
}

#' The values that occur in a response: levels in their order, text sorted without case or locale
#' @noRd
distinct_values <- function(y, name) {
  if (is.factor(y)) {
    return(present_levels(y))
  }
  if (!is.null(dim(y)) || (!is.character(y) && !is.numeric(y))) {
    stop_expected(y, name, "a logical, numeric, factor or character vector")
  }
  values <- unique(y[!missing_values(y)])
  if (is.numeric(y)) {
    return(values[order(values, method = "radix")])
  }
  values[order(fold_case(values), text_bytes(values), method = "radix")]
}

#' A result of `text_bytes()` without outer spaces, and with A to Z in lower case
#' @noRd
fold_case <- function(text) {
  trimmed <- gsub("^[ \t\r\n]+|[ \t\r\n]+$", "", text_bytes(text), useBytes = TRUE)
  text_bytes(gsub("([A-Z]+)", "\\L\\1", trimmed, perl = TRUE, useBytes = TRUE))
}

#' Is each value of a binary response the success among `levels`?
#' @noRd
binary_success <- function(y, levels, name) {
  if (is.logical(y)) {
    return(y)
  }
  if (is.numeric(y) && !is.character(levels) && all(levels == 0:1) && is_zero_one(y)) {
    return(y > 0)
  }
  unclass(known_factor(y, as.character(levels), name))[seq_along(y)] == 2L
}

#' The latent bounds of binary responses: above `threshold` for success, below it for failure
#' @param success A logical vector; `NA` gives no bounds.
#' @param threshold One number or one per row, with the offset already subtracted.
#' @noRd
binary_bounds <- function(success, threshold) {
  side <- success + 1L
  if (anyNA(side)) side[is.na(side)] <- 3L
  if (length(threshold) == 1L) {
    return(list(lower = c(-Inf, threshold, -Inf)[side], upper = c(threshold, Inf, Inf)[side]))
  }
  list(lower = c(-Inf, 0, -Inf)[side] + threshold, upper = c(0, Inf, Inf)[side] + threshold)
}

#' A numeric response as plain doubles
#' @noRd
numeric_response <- function(y, name) {
  if (is_categorical(y)) {
    text <- as.character(y)
    odd <- text[is.na(text_numbers(text)) & !is.na(text)]
    stop_input(
      "The response `", name, "` must be numeric, but is text with values such as ",
      quote_values(utils::head(unique(c(odd, text)), 3L)), ".",
      if (is.ordered(y)) " For ordered classes, use `ordinal_sun()`."
    )
  }
  if (!is.null(dim(y)) || !(is.double(y) || is.integer(y) || is.logical(y))) {
    stop_expected(y, name, "one numeric response")
  }
  as.double(y)
}

#' Check the censoring limits of a frame set's rows; `NA` means no limit
#' @param left,right One number, or one per row.
#' @return `list(left, right)`.
#' @noRd
censoring_limits <- function(left, right, set) {
  fill <- function(limit, name, none) {
    if (is.null(limit)) limit <- none
    if (!anyNA(limit)) {
      return(limit)
    }
    check_rows(is.nan(limit), limit, name, "a number", set)
    replace(limit, is.na(limit), none)
  }
  left <- fill(left, "left", -Inf)
  right <- fill(right, "right", Inf)
  check_rows(left >= right, left, "left", "below `right`", set)
  list(left = left, right = right)
}

#' The latent bounds of a numeric response that is censored at or past its limits
#' @param limits A result of `censoring_limits()`.
#' @param warn Whether to warn of responses strictly past a limit.
#' @return `list(lower, upper)`, equal where the response is seen exactly.
#' @noRd
censored_bounds <- function(y, limits, name, set, warn = TRUE) {
  if (warn) {
    warn_past_limit(sum(y < limits$left, na.rm = TRUE), name, "below", "left")
    warn_past_limit(sum(y > limits$right, na.rm = TRUE), name, "above", "right")
  }
  recorded <- pmin(pmax(y, limits$left), limits$right)
  unusual <- first_bad(recorded) > 0
  if (unusual) check_rows(is.infinite(recorded) | is.nan(y), y, name, "finite", set)
  lower <- replace(recorded, which(y <= limits$left), -Inf)
  upper <- replace(recorded, which(y >= limits$right), Inf)
  if (unusual) {
    lower[is.na(y)] <- -Inf
    upper[is.na(y)] <- Inf
  }
  list(lower = lower, upper = upper)
}

warn_past_limit <- function(count, name, side, limit) {
  if (count > 0L) {
    warn_sunreg(
      "data", "`", name, "` has ", count_of(count, "value"), " ", side, " `", limit,
      "`, taken as censored at `", limit, "`. Check that `", limit, "` is the right limit."
    )
  }
}

#' The latent bounds of a `survival::Surv()` response
#' @noRd
surv_bounds <- function(y, name, set) {
  type <- attr(y, "type")
  if (!type %in% c("right", "left", "interval")) {
    stop_input(
      "The response `", name, "` is a Surv object of type ", quote_values(type),
      ". Only left, right and interval censoring are supported."
    )
  }
  y <- unname(unclass(y))
  time <- y[, 1L]
  # As for interval data: 0 is right-censored, 1 exact, 2 left-censored, 3 an interval.
  status <- if (type == "left") 2 - y[, 2L] else y[, ncol(y)]
  lower <- ifelse(status == 2, -Inf, time)
  upper <- ifelse(status == 0, Inf, ifelse(status == 3, y[, 2L], time))
  check_rows(is.nan(time) | lower == Inf | upper == -Inf, time, name, "finite", set)
  unseen <- is.na(lower) | is.na(upper)
  list(lower = replace(lower, unseen, -Inf), upper = replace(upper, unseen, Inf))
}

#' Count rows by how they are seen, leaving out the kinds that do not occur
#' @param bounds `list(lower, upper)`.
#' @param weights Frequencies, or `NULL`.
#' @noRd
censoring_counts <- function(bounds, weights = NULL) {
  count <- function(rows) if (is.null(weights)) sum(rows) else sum(weights[rows])
  left <- bounds$lower == -Inf
  right <- bounds$upper == Inf
  unseen <- count(left & right)
  counts <- c(
    uncensored = count(bounds$lower == bounds$upper), `left-censored` = count(left) - unseen,
    `right-censored` = count(right) - unseen, missing = unseen
  )
  counts[["interval-censored"]] <- sum(weights %||% length(left)) - sum(counts)
  counts[counts > 0]
}

#' The total weight of each of the integer `codes` from 1 to `size`
#' @noRd
weighted_counts <- function(codes, size, weights = NULL) {
  if (is.null(weights)) {
    return(tabulate(codes, size))
  }
  vapply(seq_len(size), function(code) sum(weights[which(codes == code)]), 0)
}
