# A response of unordered classes. Each class has a utility, and the largest is the one recorded.
#
# It has `levels`, and `reference`, the number of the class without coefficients.

classes_family <- function() {
  new_family(
    model = "mnprobit", label = "multinomial",
    predictors = c(mu = NA_character_), joins = TRUE, has_classes = TRUE, has_utilities = TRUE,
    read = function(y, name, view) class_response(y, name),
    encode = function(response, y) as.integer(known_factor(y, response$levels, response$name)),
    decode = function(response, values, view) as_class(values, response),
    codes = function(response) seq_along(response$levels),
    rows = function(response, values, view, available = NULL) {
      class_rows(response, values, available)
    },
    counts = function(response, view, bounds, alone) {
      class_counts(response_values(response, view), response$levels, frame_weights(view))
    },
    info = list(family = "multinomial", is_multinomial = TRUE, is_categorical = TRUE),
    ppc = "bars"
  )
}

#' How to read a response of classes
#' @param offered Classes to keep although no row has them.
#' @param reference The name of the class without coefficients, or `NULL` for the first.
#' @param uses_order Whether the model uses the classes' order.
#' @noRd
class_response <- function(y, name, offered = character(), reference = NULL, uses_order = FALSE) {
  if (is.logical(y)) y <- factor(y, c(FALSE, TRUE))
  if (has_fractions(y)) {
    stop_input("The response `", name, "` must hold classes, but has numbers that are not whole.")
  }
  chosen <- as.character(distinct_values(y, name))
  listed <- union(levels(y) %||% chosen, offered)
  levels <- listed[listed %in% c(chosen, offered)]
  report_unchosen(setdiff(listed, levels), name, "it is dropped")
  report_unchosen(setdiff(levels, chosen), name, "the prior decides how unlikely it is")
  if (length(levels) < 2L) {
    stop_input("The response `", name, "` has only the class ", quote_values(levels), ".")
  }
  warn_misspelt(levels, name)
  if (uses_order) {
    levels <- class_order(levels, y, name)
    warn_stray_codes(sort(text_numbers(levels)), name)
  } else {
    report_ignored_order(y, levels, name)
  }
  if (is.numeric(reference) || is.factor(reference)) reference <- as.character(reference)
  list(
    family = "multinomial", name = name, kind = "classes", levels = levels,
    reference = match(check_choice(reference %||% levels[1L], "reference", levels), levels)
  )
}

report_ignored_order <- function(y, levels, name) {
  if (is.ordered(y) && length(levels) > 2L) {
    inform(
      "`", name, "` is an ordered factor, but a multinomial model ignores the order. Use ",
      "`ordinal_sun()`, or for classes that are reached in turn ",
      "`mnprobit_sun(type = \"sequential\")`."
    )
  }
}
