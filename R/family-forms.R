# The forms of predictions: how each is made of quantities whose slopes the backend knows.
#
# A form is a list with its `terms`, and a matrix `loadings` with a row for each term and a column
# for each column of the prediction. Up to a constant, the prediction is the terms times that.
# A term has the `quantity` of `rs_changes()` in docs/boundary.md, the latent `rows` of its units,
# and optionally the observations in which it is `offered`. In the others it is zero.
# A family's `forms` take its response and a result of `spec_latent()` with the `fitted` data
# added, and may give `NULL`.

new_form <- function(terms, loadings = diag(length(terms))) list(terms = terms, loadings = loadings)

form_term <- function(quantity, rows, offered = NULL) {
  list(quantity = quantity, rows = rows, offered = offered)
}

#' The form of one `quantity` of a response's latent variable between two bounds
#' @noRd
range_form <- function(quantity, response, lower = -Inf, upper = Inf, loading = 1) {
  term <- form_term(quantity, list(latent_row(response$latents, 0L, lower, upper)))
  if (isTRUE(all(lower < upper))) new_form(list(term), matrix(loading))
}

#' A family's form for a `quantity` between the limits `left` and `right`
#' @noRd
limits_form <- function(quantity, loading = 1) {
  function(response, latent) {
    limits <- row_limits(latent$views[[response$index]])
    range_form(quantity, response, limits$left, limits$right, loading)
  }
}

mean_form <- function(response, latent) range_form("mean", response)

#' The form of the linear predictors, unless that of a class that is not on offer is missing
#' @noRd
link_form <- function(response, latent, latents = response$latents) {
  if (all(latent[["available"]])) {
    new_form(lapply(latents, function(k) form_term("linear", list(latent_row(k)))))
  }
}

success_form <- function(response, latent) {
  range_form("chance", response, row_threshold(latent$views[[response$index]]))
}

#' The form of the chances of at most each ordered class, from those of passing each cutpoint
#' @noRd
cumulative_form <- function(response, latent) {
  terms <- lapply(response$cuts, function(cut) {
    above <- list(lower = cut, upper = Inf, lower_cut = cut, upper_cut = 0L)
    form_term("chance", list(bounded_row(response$latents, above)))
  })
  new_form(terms, cbind(-diag(length(terms)), 0))
}

ordinal_form <- function(response, latent) {
  form <- cumulative_form(response, latent)
  form$loadings <- form$loadings - cbind(0, form$loadings[, -ncol(form$loadings), drop = FALSE])
  form
}

#' The form of the chances of classes, where the class `left_out` has what the others leave
#' @param rows_of A function from a class's number to the latent rows of its event.
#' @noRd
class_form <- function(quantity, response, latent, left_out, rows_of) {
  classes <- seq_along(response$levels)[-left_out]
  loadings <- diag(length(response$levels))[classes, , drop = FALSE]
  loadings[, left_out] <- -1
  offered <- latent[["available"]]
  new_form(lapply(classes, function(k) form_term(quantity, rows_of(k), offered[, k])), loadings)
}

choice_form <- function(response, latent) {
  # Large boxes have a small error, which matters least to the commonest class.
  chosen <- response_values(response, response_view(latent$fitted, response))
  class_form("chance", response, latent, which.max(tabulate(chosen)), function(class) {
    class_rows(response, class, latent[["available"]])
  })
}

sequential_form <- function(response, latent) {
  kinds <- step_kinds(latent)
  class_form("product", response, latent, ncol(kinds), function(class) {
    lapply(seq_len(class), function(step) step_row(kinds, step, step == class))
  })
}

#' A `form` given one more latent `row`, or `NULL` if the backend has no such quantity
#' @noRd
given_form <- function(form, row) {
  conditional <- c(chance = "conditional", mean = "mean")
  is_known <- function(term) length(term$rows) == 1L && term$quantity %in% names(conditional)
  if (is.null(form) || !all(vapply(form$terms, is_known, NA))) {
    return(NULL)
  }
  form$terms <- lapply(form$terms, function(term) {
    form_term(conditional[[term$quantity]], c(term$rows, list(row)))
  })
  form
}

#' The form of a response's prediction of some `type`, or `NULL`
#' @noRd
response_form <- function(response, latent, type) {
  form_of <- family_of(response)$forms[[type]]
  if (!is.null(form_of)) form_of(response, latent)
}
