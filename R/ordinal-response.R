# An ordered response: how to read it, and the cutpoints that bound its latent variable.
#
# Besides its `levels`, which are text, it has
#   values     what the user's data hold for each class: numbers, logicals or a factor
#   cuts       the numbers of its cutpoints in the backend's d; 0 for two classes, whose d is 0
#   intercept  the coefficient that holds the cutpoints' location; none in a dynamic model

is_ordinal <- function(response) response$family == "ordinal"

#' Is a response predicted by a probability for each class?
#' @noRd
has_classes <- function(response) response$family %in% c("multinomial", "ordinal")

ordered_responses <- function(spec) Filter(is_ordinal, spec[["responses"]])

#' How to read the ordered response `y`
#' @noRd
ordinal_response <- function(y, name) {
  check_orderable(y, name)
  values <- if (is.logical(y)) sort(unique(y)) else distinct_values(y, name)
  values <- class_order(values, y, name)
  levels <- as.character(values)
  report_unchosen(setdiff(levels(y), levels), name, "it is dropped")
  if (length(levels) < 2L) {
    stop_input("The response `", name, "` has only the class ", quote_values(values), ".")
  }
  if (is.factor(y)) {
    if (!is.ordered(y) && !is.unsorted(match(levels, levels(y)))) {
      inform(
        "`", name, "` is not an ordered factor, so its levels are taken in the order ",
        format_order(levels), "."
      )
    }
    warn_misspelt(levels, name)
    values <- factor(levels, levels, ordered = is.ordered(y))
  }
  warn_stray_codes(sort(text_numbers(levels)), name)
  list(family = "ordinal", name = name, kind = "ordered", levels = levels, values = values)
}

check_orderable <- function(y, name) {
  if (is.character(y)) {
    stop_input(
      "The response `", name, "` is text, which has no order. Give the order, lowest first, as in ",
      "`ordered(", name, ", levels = c(...))`. Its values are ",
      quote_values(distinct_values(y, name)), "."
    )
  }
  if (has_fractions(y)) {
    stop_input(
      "The response `", name, "` must hold classes, but has numbers that are not whole. If each ",
      "value is a class, write `ordered(", name, ")`."
    )
  }
  if (is.factor(y) && anyNA(levels(y))) {
    stop_input("The response `", name, "` has NA as a level, which has no place in an order.")
  }
}

#' A model frame whose design has an intercept, which the cutpoints' location needs
#' @noRd
with_intercept <- function(frame) {
  attr(attr(frame, "terms"), "intercept") <- 1L
  frame
}

#' The frame set `data` with an intercept in the frames of the ordered `responses`
#' @param frames For each response, the number or name of the frame of its coefficients.
#' @noRd
with_ordinal_intercepts <- function(data, responses, frames) {
  ordered <- vapply(responses, is_ordinal, NA)
  for (j in unique(frames[ordered])) {
    if (attr(attr(data$frames[[j]], "terms"), "intercept") == 1L) next
    if (j %in% frames[!ordered]) {
      stop_input(
        "An ordered response needs an intercept for its cutpoints, but shares a formula without ",
        "one. ", if (is.character(j)) "Give `mean = ~ 1`." else "Give each response its own."
      )
    }
    data$frames[[j]] <- with_intercept(data$frames[[j]])
  }
  data
}

#' A spec's responses, with the `cuts` and `intercept` of the ordered ones
#' @param located Whether a coefficient holds the cutpoints' location.
#' @noRd
number_cutpoints <- function(responses, columns, located) {
  last <- 0L
  for (j in which(vapply(responses, is_ordinal, NA))) {
    count <- length(responses[[j]]$levels) - 1L
    responses[[j]]$cuts <- if (count > 1L) last + seq_len(count) else 0L
    last <- max(last, responses[[j]]$cuts)
    if (located) responses[[j]]$intercept <- columns[[responses[[j]]$latents]][1L]
  }
  responses
}

#' The length of the backend's d
#' @noRd
cutpoint_count <- function(spec) {
  count <- 0L
  for (response in spec[["responses"]]) count <- max(count, response[["cuts"]])
  count
}

cutpoint_names <- function(response, alone) {
  levels <- response$levels
  paste0(if (!alone) paste0(response$name, ":"), levels[-length(levels)], "|", levels[-1L])
}

#' The latent bounds of the classes numbered `class`, with the cutpoints that they stand for
#' @param class `NA` gives no bounds.
#' @noRd
ordinal_bounds <- function(response, class) {
  cuts <- response$cuts
  if (anyNA(class)) class[is.na(class)] <- length(cuts) + 2L
  list(
    lower = c(-Inf, cuts, -Inf)[class], upper = c(cuts, Inf, Inf)[class],
    lower_cut = c(0L, cuts, 0L)[class], upper_cut = c(cuts, 0L, 0L)[class]
  )
}
