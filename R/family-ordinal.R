# A response of ordered classes, into which cutpoints divide one latent variable.
#
# Besides its `levels`, which are text, it has
#   values     what the user's data hold for each class: numbers, logicals or a factor
#   cuts       the numbers of its cutpoints in the backend's d; 0 for two classes, whose d is 0
#   intercept  the coefficient that holds the cutpoints' location; none in a dynamic model

ordinal_family <- function() {
  new_family(
    .like = classes_family(),
    model = "ordinal", label = "ordinal",
    title = function(link) paste(if (link == "probit") "ordinal" else "ordered", link),
    predictors = c(mu = "errors", sigma = "log"), has_cutpoints = TRUE, has_utilities = FALSE,
    is_relative = FALSE,
    read = read_ordinal,
    decode = function(response, values, view) response$values[values],
    bounds = function(response, values, view) ordinal_bounds(response, values),
    rows = family_defaults()$rows,
    predictions = list(
      response = ordinal_probabilities, link = function(margin) margin$linear(),
      class = predicted_class, cumulative = cumulative_probabilities
    ),
    forms = list(response = ordinal_form, link = link_form, cumulative = cumulative_form),
    record = function(margin, latents) {
      cuts <- margin$cutpoints()
      class <- 1
      for (j in margin$response$cuts) {
        cut <- if (j > 0L) across_observations(cuts[, j], latents[[1L]]) else 0
        class <- class + (latents[[1L]] > cut)
      }
      class
    },
    info = list(family = "ordinal", is_ordinal = TRUE, is_cumulative = TRUE)
  )
}

read_ordinal <- function(y, name, view) {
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
  list(levels = levels, values = values)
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

ordinal_probabilities <- function(margin) lapply(class_chances(margin), `+`, .Machine$double.xmin)

#' The probability of each class or a lower one. A sum of classes would lose its digits near 1.
#' @noRd
cumulative_probabilities <- function(margin) {
  response <- margin$response
  columns <- lapply(seq_along(response$cuts), function(class) {
    below <- replace(ordinal_bounds(response, class), c("lower", "lower_cut"), list(-Inf, 0L))
    above <- replace(ordinal_bounds(response, class + 1L), c("upper", "upper_cut"), list(Inf, 0L))
    events <- lapply(list(below, above), function(bounds) list(response_row(response, bounds)))
    margin$chances(events)[[1L]] + .Machine$double.xmin
  })
  for (k in seq_along(columns)[-1L]) columns[[k]] <- larger_of(columns[[k]], columns[[k - 1L]])
  certain <- columns[[1L]]
  certain[] <- 1
  c(columns, list(certain))
}
