# A spec's responses, read from formulas and frames.
#
# A response has its `name`, its `family`, what that family's reader adds (R/family.R), and
#   frame, column  where its values are: the response of that frame, or a column of it
#   equation       the frame that holds its predictors
#   index          its number among the responses
#   latents        the numbers of its latent variables: one, or a utility for each class
#   own_offset     optional: true if the model's `offset` argument is not for it
#   unseen         optional: what the print calls the rows without it, in place of "missing"

#' The frames and responses of `mv_sun()`, `gp_sun()` or `dynamic_sun()`
#'
#' @param parsed A result of `joint_formulas()`.
#' @param args,caller,by_row As for `model_frames()`.
#' @param keep_unseen As for `joint_incomplete()`.
#' @return `list(data, layout, responses)`.
#' @noRd
joint_frames <- function(parsed, family, args, caller, by_row, keep_unseen = FALSE) {
  layout <- parsed$layout
  rule <- joint_incomplete(layout, keep_unseen)
  data <- model_frames(parsed$formulas, args, caller, by_row, rule, any_length = c("left", "right"))
  if (length(unique(layout$equation)) > 1L) {
    layout$needs <- response_needs(data, layout)
    data <- hide_lost_responses(data, layout, with_fitting_gaps(data))
  }
  places <- response_places(data, layout)
  # A `left` that names some responses leaves the default to the others.
  is_named <- names(places) %in% names(data$rows[["left"]])
  default_left <- has_default_left(args) | (any(is_named) & !is_named)
  data <- spread_limits(data, names(places))
  responses <- joint_responses(data, places, family, default_left)
  data <- with_ordinal_intercepts(data, responses, vapply(responses, `[[`, 0L, "equation"))
  list(data = data, layout = layout, responses = responses)
}

#' A result of `read_response()` as the only response of a model
#' @noRd
only_response <- function(response) {
  place <- list(frame = 1L, equation = 1L, index = 1L, latents = seq_len(latent_count(response)))
  stats::setNames(list(c(response, place)), response$name)
}

latent_count <- function(response) {
  if (family_of(response)$has_utilities) length(response$levels) else 1L
}

#' The formulas to evaluate for `y ~ x`, `cbind(y1, y2) ~ x` or a list of formulas
#'
#' Each argument of `cbind()` also gets a frame of its own, where it keeps its type.
#' @param env The environment of a formula that is given as text.
#' @return `list(formulas, layout)`. `layout` has the `frame`, `equation` and `name` (or `""`) of
#'   each response.
#' @noRd
joint_formulas <- function(formula, env) {
  if (!missing(formula) && is.list(formula) && length(formula) > 0L) {
    index <- seq_along(formula)
    layout <- list(frame = index, equation = index, name = given_names(formula))
    return(list(formulas = unname(lapply(formula, check_formula, env = env)), layout = layout))
  }
  formula <- check_formula(formula, env = env)
  left <- formula[[2L]]
  if (!is.call(left) || !identical(left[[1L]], quote(cbind)) || length(left) == 1L) {
    return(list(formulas = list(formula), layout = list(frame = 1L, equation = 1L, name = "")))
  }
  parts <- as.list(left)[-1L]
  own <- lapply(unname(parts), function(y) stats::as.formula(call("~", y, 1), environment(formula)))
  layout <- list(
    frame = seq_along(parts) + 1L, equation = rep(1L, length(parts)), name = given_names(parts)
  )
  list(formulas = c(list(formula), own), layout = layout)
}

#' The responses at some `response_places()`, read by the user's `family`
#' @param default_left For each, whether the user gave it no `left`.
#' @noRd
joint_responses <- function(data, places, family, default_left = FALSE) {
  places <- Map(c, places, family = check_families(family, names(places)))
  check_interval_ends(places, data)
  default_left <- rep_len(default_left, length(places))
  last <- 0L
  for (j in seq_along(places)) {
    response <- places[[j]]
    view <- c(response_view(data, response), default_left = default_left[j])
    if (!any(shown_rows(view_response(view)))) {
      stop_input(
        "The response `", response$name, "` is missing in every row that has its predictors."
      )
    }
    read <- read_response(response$family, view)
    response[names(read)] <- read
    response$latents <- last + seq_len(latent_count(response))
    last <- max(response$latents)
    places[[j]] <- response
  }
  places
}

#' Where each response of a `layout` is, by name: its `frame`, `equation`, `index` and any `column`
#' @noRd
response_places <- function(data, layout) {
  places <- unlist(Map(frame_places, layout$frame, layout$equation, layout$name, list(data)),
                   recursive = FALSE)
  names <- vapply(places, `[[`, "", "name")
  if (anyDuplicated(names)) {
    stop_input("The response ", quote_names(unique(names[duplicated(names)])), " is given twice.")
  }
  stats::setNames(Map(c, places, index = seq_along(places)), names)
}

#' Where a frame's responses are: one place, or one for each column of a matrix
#' @noRd
frame_places <- function(frame, equation, name, data) {
  y <- frame_response(data$frames[[frame]])
  if (!nzchar(name)) name <- names(data$frames[[frame]])[1L]
  place <- list(frame = frame, equation = equation)
  if (!is_response_matrix(y)) {
    return(list(c(place, list(name = name))))
  }
  names <- colnames(y) %||% character(ncol(y))
  names[!nzchar(names)] <- paste0(name, which(!nzchar(names)))
  lapply(seq_along(names), function(j) c(place, list(name = names[j], column = j)))
}

#' One family for each of the responses called `names`: recycled, in order, or by name
#' @noRd
check_families <- function(family, names) {
  choices <- sort(names(Filter(function(record) record$joins, as.list(families))))
  if (!is.character(family) || !all(family %in% choices)) {
    odd <- if (is.character(family)) setdiff(family, choices)[1L] else family
    stop_expected(odd, "family", paste("one of", quote_values(choices), "for each response"))
  }
  if (!is.null(names(family))) {
    if (!setequal(names(family), names)) {
      stop_input("The names of `family` must be those of the responses: ", quote_names(names), ".")
    }
    family <- family[names]
  }
  unname(check_length(family, "family", length(names)))
}

#' Check the shape of the limits, and turn one per response into a rows x responses matrix
#' @param responses Their names. One that a named limit leaves out keeps the default.
#' @noRd
spread_limits <- function(data, responses) {
  size <- length(responses)
  for (name in c("left", "right")) {
    limit <- data$rows[[name]]
    if (any(names(limit) %in% responses) && size > 1L) {
      for (given in names(limit)) check_choice(given, paste0("names(", name, ")"), responses)
      every <- stats::setNames(rep(c(left = 0, right = Inf)[[name]], size), responses)
      data$rows[[name]] <- matrix(replace(every, names(limit), limit), data$n, size, byrow = TRUE)
      data$sources[[name]] <- NULL
    } else if (length(limit) > 1L) {
      data$rows[[name]] <- spread_unnamed_limit(data, name, size)
    }
  }
  data
}

#' The limit `name`, which has several values, by row or as a matrix for `size` responses
#' @noRd
spread_unnamed_limit <- function(data, name, size) {
  limit <- data$rows[[name]]
  if (all(is.null(dim(limit)), length(limit) == size, is.null(data$sources[[name]]))) {
    if (all(data$n == size, length(unique(limit)) > 1L)) {
      stop_input("`", name, "` could be by row or by response. Give it as a matrix.")
    }
    return(matrix(limit, data$n, size, byrow = TRUE))
  }
  if (NROW(limit) != data$n || !NCOL(limit) %in% c(1L, size)) {
    stop_expected(limit, name, "one number, one per row or response, or a matrix of both")
  }
  limit
}

#' The latent variables' names: a response's, or for a multinomial its classes'
#' @noRd
latent_names <- function(responses) {
  unlist(lapply(unname(responses), function(response) {
    if (!family_of(response)$has_utilities) {
      return(response$name)
    }
    paste0(if (length(responses) > 1L) paste0(response$name, ":"), response$levels)
  }))
}
