# Text and factor columns whose levels are not the groups that the user has in mind.

#' Warn of misspelt levels and of identifiers among a frame set's predictors
#' @param skip Columns that are not predictors.
#' @noRd
check_text_columns <- function(set, skip = character()) {
  for (frame in set$frames) {
    for (name in categorical_terms(frame)) {
      if (name %in% skip) next
      check_text_column(.subset2(frame, name), name, set)
      skip <- c(skip, name)
    }
  }
}

check_text_column <- function(x, name, set) {
  values <- if (is.factor(x)) present_levels(x) else unique(as.vector(x))
  values <- values[!is.na(values)]
  find_problem <- if (is_identifier(values, set)) identifier_problem else spelling_problem
  problem <- find_problem(values, name)
  # Numbers that were read as text have a message of their own.
  if (!is.null(problem) && is.null(numeric_text_problem(values, name, is.character(x)))) {
    warn_sunreg("data", problem)
  }
}

#' Has nearly every row a level of its own? A table's rows, with weights or trials, rightly do.
#' @noRd
is_identifier <- function(values, set) {
  if (length(values) < max(10, 0.9 * set$n)) {
    return(FALSE)
  }
  y <- frame_response(set$frames[[1L]])
  trials <- "threshold" %in% names(set$rows) && is.matrix(y) && is.numeric(y)
  !(trials && any(rowSums(y) > 1)) && !any(frame_weights(set) > 1)
}

identifier_problem <- function(values, name) {
  paste0(
    "`", name, "` looks like an identifier: its ", format_count(length(values)),
    " levels (", quote_values(values, 3L), ") give nearly every row a coefficient of its own. ",
    "Remove it from the formula."
  )
}

warn_misspelt <- function(values, name) {
  problem <- spelling_problem(values, name)
  if (!is.null(problem)) warn_sunreg("data", problem)
}

#' Which of a column's distinct `values` are blank or are one value respelt, as a warning's text
#' @return `NULL` if none are.
#' @noRd
spelling_problem <- function(values, name) {
  # Most columns are settled by one quick look.
  plain <- all(grepl("^[!-~]+$", values, perl = TRUE, useBytes = TRUE))
  if (plain && !anyDuplicated(tolower(values))) {
    return(NULL)
  }
  key <- spelling_key(values)
  blank <- !nzchar(key)
  alike <- !blank & key %in% key[duplicated(key)]
  if (!any(alike | blank)) {
    return(NULL)
  }
  problems <- c(
    if (any(alike)) alike_text(values[alike], key[alike]),
    if (any(blank)) paste("the blank level", enumerate(show_spelling(values[blank])))
  )
  advice <- c(if (any(alike)) "spell each value one way", if (any(blank)) "set blanks to NA")
  paste0(
    "`", name, "` has ", paste(problems, collapse = "; and "), ". Each is fitted as a ",
    "level of its own. If that is not what you mean, ", paste(advice, collapse = " and "), "."
  )
}

#' Words for the `values` that share a `key`
#' @noRd
alike_text <- function(values, key) {
  groups <- split(show_spelling(values), match(key, key))
  groups <- vapply(groups, paste, "", collapse = " / ")
  paste0("levels that differ only in case, spaces or encoding: ", enumerate(groups, 4L))
}

#' Words for those `new` values that respell `fitted` ones, between `before` and `after`
#' @return `NULL` if none do.
#' @noRd
respelling_text <- function(new, fitted, before, after) {
  values <- c(fitted[!is.na(fitted)], new)
  key <- spelling_key(values)
  is_new <- seq_along(values) > length(values) - length(new)
  alike <- key %in% intersect(key[is_new], key[!is_new])
  if (any(alike)) paste0(before, alike_text(values[alike], key[alike]), after)
}

#' Warn of new identifiers `x` that respell `fitted` ones
#' @noRd
warn_respelt <- function(x, fitted, name) {
  if (!is_categorical(x) || !is.character(fitted)) {
    return(invisible())
  }
  values <- if (is.factor(x)) present_levels(x) else unique(as.vector(x))
  new <- values[!is.na(values) & !values %in% fitted]
  problem <- if (length(new) > 0L) {
    respelling_text(
      new, fitted, paste0("`", name, "` in the fit and in `newdata` has "),
      paste(
        ". Each that was not fitted is a new level, without the fitted one's effects. If that is",
        "not what you mean, spell each value one way."
      )
    )
  }
  if (!is.null(problem)) warn_sunreg("data", problem)
}

is_ascii <- function(text) !grepl("[^\\x01-\\x7f]", text, perl = TRUE, useBytes = TRUE)

#' Values in quotes, with the characters that cannot be told by eye written as escapes
#' @noRd
show_spelling <- function(values) {
  shown <- encodeString(values, quote = "\"")
  wide <- which(!is_ascii(values))
  if (length(wide) > 0L) {
    wide <- wide[utf8::utf8_valid(values[wide])]
    text <- utf8::as_utf8(values[wide])
    hidden <- text != utf8::utf8_normalize(text, map_compat = TRUE, remove_ignorable = TRUE)
    shown[wide[hidden]] <- paste0("\"", iconv(text[hidden], "UTF-8", "ASCII", "Unicode"), "\"")
  }
  shown
}

#' Text without the differences of case, spaces and Unicode form
#'
#' A string that is not valid text is its own key.
#' @noRd
spelling_key <- function(text) {
  wide <- !is_ascii(text)
  valid <- !wide
  if (any(wide)) valid[wide] <- utf8::utf8_valid(text[wide])
  cased <- text[valid]
  if (any(wide)) cased <- utf8::utf8_normalize(cased, map_compat = TRUE, remove_ignorable = TRUE)
  if (any(grepl("\\s", cased, perl = TRUE))) cased <- trimws(gsub("\\s+", " ", cased, perl = TRUE))
  # One call with both `map_compat` and `map_case` would leave accented capitals as they are.
  folded <- if (any(wide)) utf8::utf8_normalize(cased, map_case = TRUE) else tolower(cased)
  # In codes such as the vowel "hId", and in genotypes such as "Aa", the case is the meaning.
  key <- ifelse(grepl("^[a-z][A-Z][a-z]$", cased, perl = TRUE), cased, folded)
  genotype <- grepl("^(([a-z])\\2)+$", key, perl = TRUE)
  replace(text, valid, if (all(genotype | !nzchar(key))) cased else key)
}

#' A key that `order(method = "radix")` takes for any strings, and sorts alike in every locale
#' @noRd
text_bytes <- function(text) {
  latin1 <- Encoding(text) == "latin1"
  text[latin1] <- enc2utf8(text[latin1])
  `Encoding<-`(text, "bytes")
}

#' Text or a factor without the encoding "bytes", which R can neither sort nor put in a name
#' @noRd
without_bytes <- function(x) {
  text <- if (is.factor(x)) attr(x, "levels") else x
  marked <- if (is.character(text)) Encoding(text) == "bytes"
  if (any(marked)) {
    Encoding(text[marked]) <- "unknown"
    if (is.factor(x)) attr(x, "levels") <- text else x <- text
  }
  x
}

#' The numbers that strings stand for, and `NA` for other strings
#' @noRd
text_numbers <- function(text) suppressWarnings(as.numeric(replace(text, !validUTF8(text), NA)))

#' Catch a numeric column that was read as text
#' @param levels The column's distinct values.
#' @param text Whether it is a character vector, which nobody declared to be a factor.
#' @return `NULL`, or a list: the problem's `text`, and whether it is `fatal`.
#' @noRd
numeric_text_problem <- function(levels, name, text) {
  if (!any(grepl("[0-9]", levels, useBytes = TRUE)) || is_declared_factor(name)) {
    return(NULL)
  }
  parsed <- !is.na(text_numbers(levels))
  many <- length(levels) > 10L
  if ((all(parsed) && !all(text, many)) || !looks_numeric(levels, parsed, many)) {
    return(NULL)
  }
  problem <- paste0(
    "`", name, "` looks numeric but is text, with values such as ",
    quote_values(utils::head(if (all(parsed)) levels else levels[!parsed], 3L)),
    ". As a factor it has ", length(levels), " levels. Convert it to numbers, or write `factor(",
    name, ")` if that is what you mean."
  )
  list(text = problem, fatal = many && !all(parsed))
}

#' Are a column's distinct values, which may be `many`, mostly numbers?
#' @param parsed Which `levels` R reads as numbers.
#' @noRd
looks_numeric <- function(levels, parsed, many) {
  number_like <- parsed | grepl("^\\s*[-+$]?[0-9][0-9 .,']*%?\\s*$", levels, useBytes = TRUE)
  blank <- grepl("^\\s*([-.?]*|NA|N/A|n/a)\\s*$", levels, useBytes = TRUE)
  if (many) mean(number_like) >= 0.8 else all(number_like | blank) && sum(number_like) > 1L
}

is_declared_factor <- function(name) grepl("^(as\\.)?(factor|ordered)\\(", name)
