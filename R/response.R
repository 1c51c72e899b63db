# What the readers of several families share.
# `NA` passes through, for the models that integrate a missing response out.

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

#' The total weight of each of the `levels`, and of the rows that are missing if there are any
#' @param codes Each row's level as a number. `NA`, or one past the last, means missing.
#' @noRd
class_counts <- function(codes, levels, weights) {
  size <- length(levels) + 1L
  if (anyNA(codes)) codes[is.na(codes)] <- size
  counts <- if (is.null(weights)) {
    tabulate(codes, size)
  } else {
    vapply(seq_len(size), function(code) sum(weights[codes == code]), 0)
  }
  names(counts) <- c(encodeString(as.character(levels), quote = "\""), "missing")
  if (counts[size] > 0) counts else counts[-size]
}

#' Has a response numbers that are not whole, or not finite? `NA` does not count.
#' @noRd
has_fractions <- function(y) {
  is.double(y) && any(!is.finite(y) & !missing_values(y) | y != round(y), na.rm = TRUE)
}

report_unchosen <- function(classes, name, consequence) {
  if (length(classes) > 0L) {
    inform(
      "No row of `", name, "` has the class ", quote_values(classes), ", so ", consequence, "."
    )
  }
}
