# Whether two fits have the same rows. Two sets of binary or categorical responses may well have the
# same counts by chance, so the responses are also paired with the variables that both fits use.

#' A few numbers that tell a fit's rows from others, whatever their order or tabulation
#' @param seen A result of `observed_events()`.
#' @return A list: `pairs`, a number for each variable's ranks beside the responses; the names of
#'   the `responses`' own variables; and the `count` of the rows, with a sum over their `names`.
#' @noRd
row_marks <- function(fit, seen) {
  data <- model_data(fit)
  kept <- which(seen$weights > 0)
  weights <- as.double(seen$weights[kept])
  # The root of a value's weighted mid-rank, which no change of units or of tabulation alters.
  score <- function(x) {
    code <- match(x, sort(unique(x), method = "radix", na.last = TRUE))
    sizes <- c(rowsum(weights, code))
    sqrt((cumsum(sizes) - sizes / 2)[code] / sum(sizes))
  }
  scores <- weights * score(signif(rowSums(seen$exact, na.rm = TRUE)[kept], 7L))
  is_plain <- function(x) is.atomic(x) && NCOL(x) == 1L && NROW(x) == data$n && !is.complex(x)
  pairs <- vapply(Filter(is_plain, as.list(data[["variables"]])), function(x) {
    x <- if (is_categorical(x)) enc2utf8(as.character(x)) else as.double(unclass(x))
    if (is.character(x)) Encoding(x) <- "bytes"
    sum(rowsum(scores * score(x[kept]), seen$event[kept])^2)
  }, 0)
  responses <- lapply(data[["frames"]], function(frame) {
    if (has_response(frame)) all.vars(attr(frame, "terms")[[2L]])
  })
  list(
    pairs = pairs, responses = sort(unique(unlist(responses))), count = length(kept),
    names = name_sum((attr(data[["variables"]], "row.names") %||% seq_len(data$n))[kept])
  )
}

#' A number for a set of row names
#' @noRd
name_sum <- function(names) {
  codes <- suppressWarnings(as.double(names))
  text <- which(is.na(codes))
  codes[text] <- vapply(names[text], function(name) {
    bytes <- as.integer(charToRaw(name))
    sum(bytes * sqrt(seq_along(bytes) + 1))
  }, 0)
  sum(sqrt(abs(codes)))
}

#' Are two results of `row_marks()`, whose responses have the same values, of the same rows?
#' @param same_order Whether those values come in the same order.
#' @param continuous Whether some have a density, and so would not agree by chance.
#' @noRd
are_same_rows <- function(a, b, same_order, continuous) {
  is_equal <- function(x, y) abs(x - y) <= 1e-11 * abs(x)
  same_names <- a$count == b$count && is_equal(a$names, b$names)
  if (same_order && (same_names || continuous)) {
    return(TRUE)
  }
  shared <- setdiff(intersect(names(a$pairs), names(b$pairs)), c(a$responses, b$responses))
  if (length(shared) > 0L) {
    return(all(is_equal(a$pairs[shared], b$pairs[shared])))
  }
  same_response <- identical(a$responses, b$responses) && (same_names || a$count != b$count)
  same_order || continuous || same_response
}
