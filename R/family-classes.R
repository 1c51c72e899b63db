# A response of unordered classes. Each class has a utility, and the largest is the one recorded.
#
# It has `levels`, and `reference`, the number of the class without coefficients.

classes_family <- function() {
  new_family(
    model = "mnprobit", label = "multinomial",
    predictors = c(mu = NA_character_), joins = TRUE, has_classes = TRUE, has_utilities = TRUE,
    is_relative = TRUE,
    read = function(y, name, view) class_response(y, name),
    encode = function(response, y) as.integer(known_factor(y, response$levels, response$name)),
    decode = function(response, values, view) as_class(values, response),
    codes = function(response) seq_along(response$levels),
    rows = function(response, values, view, available = NULL) {
      class_rows(response, values, available)
    },
    predictions = list(
      response = function(margin) normalise_classes(class_chances(margin), margin$latent),
      link = function(margin) where_unavailable(margin$linear(), margin$latent, NA),
      class = predicted_class
    ),
    forms = list(response = choice_form, link = link_form),
    labels = c(response = "probability"),
    record = largest_utility, quantiles = indicator_quantiles, cdf = class_cdf,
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
    family = "multinomial", name = name, levels = levels,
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

#' The latent rows that say that class number `chosen` has more utility than each available other
#' @noRd
class_rows <- function(response, chosen, available = NULL) {
  latents <- response$latents
  lapply(seq_len(length(latents) - 1L), function(j) {
    other <- j + (j >= chosen)
    plus <- latents[chosen]
    if (!is.null(available)) {
      plus <- ifelse(available[cbind(seq_len(nrow(available)), other)], plus, NA)
    }
    latent_row(plus, latents[other], 0, Inf)
  })
}

#' Each class's probability, from a query of its own
#' @noRd
class_chances <- function(margin) {
  response <- margin$response
  margin$chances(lapply(seq_along(response$levels), function(class) {
    family_of(response)$rows(response, class, margin$view, margin$latent$available)
  }))
}

#' The class with the largest of the drawn `utilities`, which has `NULL` for the reference class
#' @noRd
largest_utility <- function(margin, utilities) {
  reference <- margin$response$reference
  baseline <- utilities[-reference][[1L]]
  baseline[] <- across_draws(margin$latent$offset[, margin$response$latents[reference]], baseline)
  utilities[[reference]] <- baseline
  largest_column(where_unavailable(utilities, margin$latent, -Inf))
}

class_cdf <- function(margin) {
  chosen <- response_values(margin$response, margin$view)
  probabilities <- do.call(cbind, predict_margin(margin, "response"))
  classes <- col(probabilities)
  list(
    below = rowSums(probabilities * (classes < chosen)),
    at_most = rowSums(probabilities * (classes <= chosen))
  )
}
