# The fitted rows' scales under a formula for `sigma`, for `sigma()` and `error_cov()`.

#' Rows of the backend's `hyper` `values` x observations: the scales that `fields` stand for
#' @param fields A result of `scale_fields()`.
#' @noRd
field_scales <- function(fields, values) {
  design <- fields[["scale_design"]]
  if (is.null(design)) {
    return(matrix(fields[["scale"]], NROW(values), length(fields[["scale"]]), byrow = TRUE))
  }
  gamma <- values_of_kind(values, "log_sigma")
  scales <- exp(tcrossprod(gamma, design))
  scales * across_draws(fields[["scale"]] %||% 1, scales)
}

#' The posterior mean of each fitted row's scale, raised to `power`
#' @noRd
mean_row_scales <- function(fit, power) {
  if (has_predictor_groups(fit$spec$data)) {
    return(drawn_row_scales(fit, power))
  }
  fields <- scale_fields(fit$spec, fit$spec$data)
  if (is.null(fields[["scale_design"]])) {
    return(fields$scale^power)
  }
  nodes <- hyper_nodes(fit_hyper(fit))
  first <- first_equal_row(do.call(cbind, fields))
  distinct <- unique(first)
  runs <- split(distinct, (seq_along(distinct) * as.double(length(nodes$weights))) %/% 1e6)
  means <- lapply(runs, function(rows) {
    crossprod(nodes$weights, field_scales(lapply(fields, take_rows, rows), nodes$values)^power)
  })
  unlist(means, use.names = FALSE)[match(first, distinct)]
}

#' `mean_row_scales()` from the draws, which have the levels' effects
#' @noRd
drawn_row_scales <- function(fit, power) {
  query <- with_dpar(fit, new_query(fit), "sigma")
  data <- query_data(fit, query)
  # The scales are those of a precision of 1.
  data$weight_type <- NULL
  means <- by_chunks(fit, query, data, function(fit, query, data) {
    colMeans(model_predict(fit, query, data, "response", TRUE)^power)
  })
  unlist(means, use.names = FALSE)
}
