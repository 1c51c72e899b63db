# A numeric response whose rows carry their own censoring: a `survival::Surv()` object, or numbers
# whose limits are known only where they are censored. A new value is not censored.

surv_family <- function() {
  new_family(
    .like = gaussian_family(),
    model = "tobit", label = "tobit", title = function(link) "tobit",
    joins = FALSE, is_latent = FALSE, records_bounds = TRUE, whole_weights_are_frequencies = TRUE,
    check = function(response, view) {
      if (!inherits(view_response(view), "Surv")) warn_of_limits(response, view)
    },
    encode = function(response, y) as.matrix(unclass(y))[, 1L],
    observed_bounds = function(response, view) {
      y <- view_response(view)
      if (inherits(y, "Surv")) {
        return(surv_bounds(y, response$name, view))
      }
      numeric_bounds(response, numeric_response(y, response$name), view, row_limits(view))
    },
    labels = c(response = "latent mean"),
    info = list(family = "tobit", is_censored = TRUE), ppc = "ecdf_overlay"
  )
}

#' The latent bounds of a `survival::Surv()` response
#' @noRd
surv_bounds <- function(y, name, set) {
  type <- attr(y, "type")
  if (!type %in% c("right", "left", "interval")) {
    stop_input(
      "The response `", name, "` is a Surv object of type ", quote_values(type),
      ". Only left, right and interval censoring are supported."
    )
  }
  y <- unname(unclass(y))
  time <- y[, 1L]
  # As for interval data: 0 is right-censored, 1 exact, 2 left-censored, 3 an interval.
  status <- if (type == "left") 2 - y[, 2L] else y[, ncol(y)]
  lower <- ifelse(status == 2, -Inf, time)
  upper <- ifelse(status == 0, Inf, ifelse(status == 3, y[, 2L], time))
  check_rows(is.nan(time) | lower == Inf | upper == -Inf, time, name, "finite", set)
  unseen <- is.na(lower) | is.na(upper)
  list(lower = replace(lower, unseen, -Inf), upper = replace(upper, unseen, Inf))
}
