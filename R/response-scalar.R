# A response's `family` and `kind`, for the code that does not read its family's record.

family_key <- function(response) {
  switch(response[["kind"]] %||% "",
    surv = "surv", binomial = "binomial",
    if (isTRUE(response[["truncated"]])) "truncated" else response$family
  )
}

with_kind <- function(response) {
  key <- response$family
  response$kind <- switch(key,
    surv = , binomial = key, probit = "binary", ordinal = "ordered", multinomial = "classes",
    "numeric"
  )
  response$family <- families[[key]]$label
  if (key == "truncated") response$truncated <- TRUE
  response
}

is_ordinal <- function(response) family_of(response)$has_cutpoints

is_multinomial <- function(response) family_of(response)$has_utilities

has_classes <- function(response) family_of(response)$has_classes

has_free_scale <- function(response) family_of(response)$has_scale

scalar_bounds <- function(response, data) observed_bounds(response, data)

scalar_limits <- function(response, data) family_of(response)$limits(data)

scalar_decode <- function(response, values) family_of(response)$decode(response, values)

observed_classes <- function(response, view) response_values(response, view)

censored_bounds <- function(y, limits, name, ...) numeric_bounds(list(name = name), y, NULL, limits)
