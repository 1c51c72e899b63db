# The order of a response's classes, where it may be an accident of sorting their labels as text.

#' The `labels` of the classes of a response `y`, lowest first
#'
#' Labels in alphabetical order were probably sorted by R, and not by the user. Those that differ
#' only by their numbers are then put in order of value. Others are refused, unless they show an
#' order of their own or `y` is an ordered factor. Two words pass, as in a probit.
#' @param labels The classes to fit: levels of `y` in their order, or its sorted values.
#' @noRd
class_order <- function(labels, y, name) {
  if (!is_categorical(y)) {
    return(labels)
  }
  numbers <- label_numbers(labels)
  if (isTRUE(all(diff(numbers) > 0)) || !is_alphabetical(levels(y) %||% labels)) {
    return(labels)
  }
  if (differ_by_numbers(labels, numbers)) {
    labels <- labels[order(numbers)]
    inform(
      "The classes of `", name, "` were sorted as text, so they are taken in order of value: ",
      format_order(labels), "."
    )
  } else if (length(labels) > 2L && !is.ordered(y) && !is_lettered(labels)) {
    stop_input(
      "The classes of `", name, "` are in alphabetical order, which may not be their own: ",
      format_order(labels), ". Give the order, lowest first, as in `ordered(", name,
      ", levels = c(...))`."
    )
  }
  labels
}

format_order <- function(labels) paste(encodeString(labels, quote = "\""), collapse = " < ")

#' Are `labels` sorted as text, in this locale or in the way of another?
#' @noRd
is_alphabetical <- function(labels) {
  in_order <- function(keys) !is.unsorted(order(text_bytes(keys), method = "radix"))
  folded <- fold_case(labels)
  # Some locales skip punctuation, and so sort "-1" after "0".
  bare <- gsub("[[:punct:] ]", "", folded, useBytes = TRUE)
  isFALSE(null_on_error(is.unsorted(labels))) || in_order(labels) || in_order(folded) ||
    in_order(bare)
}

# A hyphen after a letter or a digit is no minus sign.
number_pattern <- "((?<![[:alnum:]])[-+])?(Inf\\b|[0-9]*\\.?[0-9]+(e[-+]?[0-9]+)?)"

#' The first number in each label, or `NA`; a little less in `"<10"`, and a little more in `">10"`
#' @noRd
label_numbers <- function(labels) {
  at <- regexpr(number_pattern, labels, perl = TRUE, useBytes = TRUE)
  numbers <- replace(rep(NA_real_, length(labels)), at > 0L, as.numeric(regmatches(labels, at)))
  side <- grepl("^ *>", labels, useBytes = TRUE) - grepl("^ *<", labels, useBytes = TRUE)
  numbers + ifelse(side == 0L, 0, side * 1e-9 * (abs(numbers) + 1e-9))
}

#' Are `labels` the same but for their numbers and their brackets or signs, as `"Q1"` and `"Q10"`?
#'
#' Not so where a comma may group the digits of one number, as in `"1,000"`.
#' @param numbers Their `label_numbers()`.
#' @noRd
differ_by_numbers <- function(labels, numbers) {
  grouped <- grepl("^[^[(]*[0-9],[0-9]", labels, useBytes = TRUE)
  rest <- gsub(number_pattern, "", labels, perl = TRUE, useBytes = TRUE)
  words <- gsub("[][(),<>=+ -]", "", rest, useBytes = TRUE)
  !anyNA(numbers) && !anyDuplicated(numbers) && !any(grouped) && all(words == words[1L])
}

#' Do `labels` differ only by a last word that runs through the alphabet or the Roman numerals?
#' @noRd
is_lettered <- function(labels) {
  labels <- fold_case(labels)
  stems <- sub("[a-z]+$", "", labels, useBytes = TRUE)
  ends <- sub("^.*[^a-z]", "", labels, useBytes = TRUE)
  runs <- function(series) isTRUE(all(diff(match(ends, series)) == 1L))
  all(stems == stems[1L]) && (runs(letters) || runs(tolower(utils::as.roman(1:8))))
}

#' Warn of a few numeric `codes` that may stand for "no answer"
#' @noRd
warn_stray_codes <- function(codes, name) {
  if (length(codes) < 3L || !all(is.finite(codes))) {
    return(invisible())
  }
  stray <- far_codes(codes)
  stray <- sort(c(stray, survey_codes(setdiff(codes, stray))))
  if (length(stray) > 0L) {
    scale <- range(setdiff(codes, stray))
    warn_sunreg(
      "data", "`", name, "` has the code ", quote_values(stray), ", apart from its classes ",
      scale[1L], " to ", scale[2L], ". It is fitted as one more class. If it means \"no answer\", ",
      "set it to NA."
    )
  }
}

#' A few of the sorted `codes`, such as 99 after 1 to 5, that are further off than the rest are wide
#' @noRd
far_codes <- function(codes) {
  run <- cumsum(c(1L, diff(codes) >= 4))
  main <- codes[run == which.max(tabulate(run))]
  scale <- range(main)
  stray <- setdiff(codes, main)
  far <- pmax(scale[1L] - stray, stray - scale[2L]) >= diff(scale)
  if (length(stray) %in% seq_len(min(4L, length(main))) && all(far)) stray
}

#' The sorted `codes` that surveys keep for "no answer", beside a scale that starts at 0 or 1
#'
#' They are 7 to 9 after a gap, and negative codes that do not mirror the scale, as -2 to 2 do.
#' @noRd
survey_codes <- function(codes) {
  positive <- codes[codes >= 0]
  scale <- positive[positive - positive[1L] == seq_along(positive) - 1L]
  if (length(scale) < 2L || !scale[1L] %in% 0:1) {
    return(NULL)
  }
  high <- setdiff(positive, scale)
  low <- codes[codes < 0]
  bipolar <- all(diff(c(low, 0)) == 1) && max(scale) <= length(low) + 1L
  c(if (length(low) <= 4L && !bipolar) low, if (all(high %in% 7:9)) high)
}

#' Refuse `columns` of an ordered model's response that may be counts of each class
#' @param columns A list of vectors or matrices.
#' @noRd
check_not_class_counts <- function(columns, name) {
  numeric <- length(columns) > 0L && all(vapply(columns, is.numeric, NA))
  if (numeric && may_be_counts(stats::na.omit(do.call(cbind, columns)))) {
    stop_input(
      "`", name, "` may hold the counts of each class, but would be fitted as several responses. ",
      "For counts, give a row for each class, with the class as the response and its count as ",
      "`weights`. For several ordered responses, use `mv_sun()` with `family = \"ordinal\"`."
    )
  }
}

#' Could the columns of the matrix `y` be counts? Not if each uses a few codes from 1 many times,
#' unless all rows have one total.
#' @noRd
may_be_counts <- function(y) {
  if (ncol(y) < 2L || nrow(y) == 0L || any(y < 0)) {
    return(FALSE)
  }
  coded <- apply(y, 2L, min) == 1 & apply(y, 2L, max) <= min(10, nrow(y) / 3)
  !all(coded) || length(unique(rowSums(y))) == 1L
}
