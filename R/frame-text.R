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
  groups <- split(values[alike], factor(key[alike], unique(key[alike])))
  groups <- vapply(groups, function(x) paste(show_spelling(x), collapse = " / "), "")
  problems <- c(
    if (any(alike)) {
      paste0("levels that differ only in case, spaces or encoding: ", enumerate(groups, 4L))
    },
    if (any(blank)) paste("the blank level", enumerate(show_spelling(values[blank])))
  )
  advice <- c(if (any(alike)) "spell each value one way", if (any(blank)) "set blanks to NA")
  paste0(
    "`", name, "` has ", paste(problems, collapse = "; and "), ". Each is fitted as a ",
    "level of its own. If that is not what you mean, ", paste(advice, collapse = " and "), "."
  )
}

#' Values in quotes, with the characters that cannot be seen written as escapes
#' @noRd
show_spelling <- function(values) {
  shown <- encodeString(values, quote = "\"")
  hidden <- validUTF8(values) & grepl("\\xcc|\\xc2\\xa0|\\xe2\\x80\\x8b|\\xef\\xbb", values,
                                      perl = TRUE, useBytes = TRUE)
  replace(shown, hidden, iconv(shown[hidden], "UTF-8", "ASCII", sub = "Unicode"))
}

#' Text without the differences of case, spaces and encoding
#' @noRd
spelling_key <- function(text) {
  if (any(grepl("[^\\x01-\\x7f]", text, perl = TRUE, useBytes = TRUE))) {
    text <- vapply(text, plain_spelling, "", USE.NAMES = FALSE)
  }
  if (any(grepl("\\s", text, perl = TRUE))) text <- trimws(gsub("\\s+", " ", text, perl = TRUE))
  # In codes such as the vowel "hId", and in genotypes such as "Aa", the case is the meaning.
  key <- ifelse(grepl("^[a-z][A-Z][a-z]$", text, perl = TRUE), text, tolower(text))
  genotype <- grepl("^(([a-z])\\2)+$", key, perl = TRUE)
  if (all(genotype | !nzchar(key))) text else key
}

# Lower-case letters with an accent, by the code point of the accent on its own.
accented_letters <- list(
  `768` = c(a = 0xe0, e = 0xe8, i = 0xec, o = 0xf2, u = 0xf9),
  `769` = c(a = 0xe1, e = 0xe9, i = 0xed, o = 0xf3, u = 0xfa, y = 0xfd, c = 0x107, n = 0x144,
            s = 0x15b, z = 0x17a),
  `770` = c(a = 0xe2, e = 0xea, i = 0xee, o = 0xf4, u = 0xfb),
  `771` = c(a = 0xe3, n = 0xf1, o = 0xf5),
  `772` = c(a = 0x101, e = 0x113, i = 0x12b, o = 0x14d, u = 0x16b),
  `774` = c(a = 0x103, g = 0x11f),
  `775` = c(e = 0x117, z = 0x17c),
  `776` = c(a = 0xe4, e = 0xeb, i = 0xef, o = 0xf6, u = 0xfc, y = 0xff),
  `778` = c(a = 0xe5, u = 0x16f),
  `779` = c(o = 0x151, u = 0x171),
  `780` = c(c = 0x10d, d = 0x10f, e = 0x11b, n = 0x148, r = 0x159, s = 0x161, t = 0x165, z = 0x17e),
  `807` = c(c = 0xe7, s = 0x15f, t = 0x163),
  `808` = c(a = 0x105, e = 0x119)
)

#' One string in UTF-8, with Latin accents apart from their letters and with plain spaces
#' @noRd
plain_spelling <- function(string) {
  bytes <- charToRaw(string)
  latin1 <- Encoding(string) == "latin1" || !validUTF8(string)
  points <- if (latin1) as.integer(bytes) else utf8ToInt(rawToChar(bytes))
  # UTF-8 that was read as Latin-1.
  misread <- if (all(points < 256L)) utf8ToInt(rawToChar(as.raw(points)))
  if (length(misread) > 0L && !anyNA(misread)) points <- misread
  points <- replace(points, points == 0xa0, 32L)[!points %in% c(0x200b, 0xfeff)]
  table <- unlist(unname(accented_letters))
  accents <- rep(as.integer(names(accented_letters)), lengths(accented_letters))
  capitals <- ifelse(table == 0xff, 0x178, table - ifelse(table < 0xff, 32, 1))
  at <- (match(points, c(table, capitals)) - 1L) %% length(table) + 1L
  parts <- intToUtf8(points, multiple = TRUE)
  split <- which(!is.na(at))
  parts[split] <- paste0(names(table)[at[split]], intToUtf8(accents[at[split]], multiple = TRUE))
  enc2utf8(paste(parts, collapse = ""))
}

#' Catch a numeric column that was read as text
#' @param levels The column's distinct values.
#' @param text Whether it is a character vector, which nobody declared to be a factor.
#' @return `NULL`, or a list: the problem's `text`, and whether it is `fatal`.
#' @noRd
numeric_text_problem <- function(levels, name, text) {
  if (!any(grepl("[0-9]", levels, useBytes = TRUE)) || is_declared_factor(name)) {
    return(NULL)
  }
  parsed <- !is.na(suppressWarnings(as.numeric(replace(levels, !validUTF8(levels), NA))))
  many <- length(levels) > 10L
  if (!looks_numeric(levels, parsed, many) || (all(parsed) && !all(text, many))) {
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
