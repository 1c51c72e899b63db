# Values as short text, for messages and prints.

#' List the first `most` elements of the vector `x` in one string
#' @noRd
enumerate <- function(x, most = 6L) {
  shown <- paste(utils::head(x, most), collapse = ", ")
  if (length(x) > most) paste(shown, "and", length(x) - most, "more") else shown
}

#' List names in backticks
#' @noRd
quote_names <- function(x, most = 6L) enumerate(paste0("`", x, "`"), most)

#' List values as R would show them: text in quotes, numbers bare
#' @noRd
quote_values <- function(x, most = 6L) {
  text <- is.character(x) || is.factor(x)
  enumerate(if (text) encodeString(as.character(x), quote = "\"") else as.character(x), most)
}

#' Strings that can be measured, wrapped and drawn: bytes that are not valid text become `<fc>`
#' @noRd
printable <- function(text) {
  invalid <- !validEnc(text)
  replace(text, invalid, iconv(text[invalid], "UTF-8", "UTF-8", sub = "byte"))
}

#' Describe any R object in a few words, for "must be ..., not ..."
#' @noRd
describe <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.matrix(x)) {
    paste("a", nrow(x), "x", ncol(x), mode(x), "matrix")
  } else if (is.atomic(x) && length(x) == 1L) {
    quote_values(x)
  } else if (is.atomic(x) && !is.object(x)) {
    paste("a", mode(x), "vector of length", length(x))
  } else {
    paste("an object of class", quote_values(class(x)[1L]))
  }
}

#' A count with its noun, such as "1 row" or "1,200 rows"
#' @noRd
count_of <- function(n, noun, plural = paste0(noun, "s")) {
  paste(format_count(n), if (n == 1) noun else plural)
}

#' Whole numbers as text, with commas between the thousands unless that is the decimal mark
#' @noRd
format_count <- function(n) {
  format(n, big.mark = if (getOption("OutDec") == ".") "," else "", scientific = FALSE, trim = TRUE)
}

#' Strings whose numbers have the decimal mark of `options(OutDec)`, which `sprintf()` ignores
#'
#' What is in backticks or quotes is code or a user's text, and stays as it is.
#' @noRd
with_decimal_mark <- function(text) {
  mark <- getOption("OutDec")
  if (mark != ".") {
    quoted <- "(?:`[^`]*`|\"[^\"]*\")(*SKIP)(*FAIL)"
    number <- "(?<![[:alnum:]_.])([0-9]+)\\.(?=[0-9]++(?!\\.[0-9]))"
    valid <- validEnc(text)
    text[valid] <- gsub(paste0(quoted, "|", number), paste0("\\1", mark), text[valid], perl = TRUE)
  }
  text
}

#' Numbers as text with this many decimal `places`
#' @noRd
format_fixed <- function(x, places) with_decimal_mark(sprintf("%.*f", as.integer(places), x))

#' A few numbers as short text
#' @noRd
format_numbers <- function(x) {
  if (all(x == x[1L])) x <- x[1L]
  parts <- c(signif(utils::head(x, 6L), 3L), if (length(x) > 6L) "...")
  text <- paste(parts, collapse = if (getOption("OutDec") == ",") "; " else ", ")
  if (length(x) > 1L) paste0("[", text, "]") else text
}

#' A duration in seconds as rounded text
#' @noRd
format_seconds <- function(seconds) {
  units <- c(s = 1, min = 60, h = 3600, days = 86400, years = 31557600)
  unit <- max(1L, which(seconds >= 2 * units))
  paste(format(signif(seconds / units[[unit]], 2L)), names(units)[unit])
}
