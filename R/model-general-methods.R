# A likelihood from `sun_likelihood()` as a spec: the class "sunspec_general". An observation is one
# latent row, in the order given.

#' The spec of a `sun_likelihood()`, which has no formula
#' @noRd
general_spec <- function(likelihood) {
  coupled <- !is.null(.subset2(likelihood, "units")$size)
  spec <- list(likelihood = likelihood, errors = unit_errors, width = if (coupled) 0L else 1L)
  class(spec) <- c("sunspec_general", "sunspec")
  spec
}

#' @export
spec_data.sunspec_general <- function(spec, newdata = NULL, response = FALSE, fitted = spec$data) {
  likelihood <- newdata %||% spec$likelihood
  if (!inherits(likelihood, "sun_likelihood")) {
    if (response) check_likelihood(newdata, "newdata")
    if (is.numeric(newdata) && is.null(dim(newdata))) newdata <- t(newdata)
    x <- check_matrix(newdata, "newdata")
    none <- numeric(nrow(x))
    likelihood <- list(
      units = list(design = x, lower = none, upper = none), names = colnames(x), p = ncol(x)
    )
  }
  # Multiplying by a likelihood of no rows checks the columns, and puts them in the fit's order.
  frame <- spec$likelihood
  frame$units <- list(design = matrix(0, 0L, frame$p), lower = numeric(), upper = numeric())
  units <- multiply_likelihoods(list(frame, likelihood), 0, "The fit and `newdata`")$units
  rows <- list(
    design = design_matrix(units$design), lower = units$lower, upper = units$upper,
    scale = row_scales(units)
  )
  if (!is.null(units$order)) rows <- lapply(rows, take_rows, order(units$order))
  list(
    n = length(rows$lower), units = rows, blocks = if (any(units$size > 1L)) units,
    labels = if (is.matrix(newdata)) rownames(newdata),
    bare = !inherits(likelihood, "sun_likelihood")
  )
}

#' The marginal sd of each row's error, for the units of a likelihood
#' @noRd
row_scales <- function(units) {
  n <- unit_count(units)
  patterns <- units[["patterns"]] %||% list(list(map = matrix(1)))
  sds <- lapply(patterns, function(x) sqrt(diag(x[["cov"]] %||% tcrossprod(x$map))))
  scales <- rep(rep_len(units$scale %||% 1, n), units$size %||% 1L)
  unlist(sds[units[["pattern"]] %||% rep(1L, n)]) * scales
}

#' @export
spec_slice.sunspec_general <- function(spec, data, rows) {
  if (!is.null(data$blocks)) data$blocks <- list()
  data$units <- lapply(data$units, take_rows, rows)
  data$n <- length(rows)
  data
}

#' @export
spec_likelihood.sunspec_general <- function(spec, data) {
  likelihood <- unclass(spec$likelihood)
  c(likelihood$units, likelihood["log_constant"])
}

#' @export
spec_units.sunspec_general <- function(spec, data) {
  if (!is.null(data$blocks)) {
    stop_input("The rows are correlated, so the likelihood has no factor for each.")
  }
  data$units
}

#' @export
model_predict.sunspec_general <- function(fit, query, data, type, each = FALSE) {
  linear <- query_linear(fit, query, data$units, each)
  censored <- data$units$lower != data$units$upper
  if (type == "link" || !any(censored)) {
    return(linear)
  }
  censored <- rep_len(across_draws(censored, linear), length(linear))
  replace(linear, censored, exp(query_units(fit, query, data$units, each)$log_prob[censored]))
}

#' @export
model_simulate.sunspec_general <- function(fit, query, data) {
  if (data$bare || identical(data$blocks, list())) {
    stop_input("Simulating needs the errors' covariance. Give `newdata` as a `sun_likelihood()`.")
  }
  latent <- query_fit(fit, query, data$blocks %||% data$units, "latent")$values
  if (!is.null(data$blocks$order)) latent <- latent[, order(data$blocks$order), drop = FALSE]
  censored <- which(data$units$lower != data$units$upper)
  values <- latent[, censored, drop = FALSE]
  latent[, censored] <- values > across_draws(data$units$lower[censored], values) &
    values < across_draws(data$units$upper[censored], values)
  latent
}

#' @export
spec_response.sunspec_general <- function(spec, data) {
  replace(data$units$lower, data$units$lower != data$units$upper, 1)
}

#' @export
spec_decode.sunspec_general <- function(spec, values, data) values

#' @export
model_residuals.sunspec_general <- function(fit, query, data) {
  spec_response(fit$spec, data) - model_predict(fit, query, data, "response")
}

#' @export
model_quantiles.sunspec_general <- function(fit, query, data, type, probs) {
  simulated_quantiles(fit, query, data, type, probs)
}

# A row that fell below its bound is written as its negative falling above. That is undone where the
# row's first entry other than zero is negative, as an intercept's then is. Otherwise every such row
# would rank at the top.
#' @export
model_cdf.sunspec_general <- function(fit, query, data) {
  cdf <- simulated_cdf(fit, query, data)
  design <- data$units$design
  first <- design[cbind(seq_len(data$n), max.col(design != 0, "first"))]
  negated <- data$units$lower != data$units$upper & first < 0
  list(
    below = ifelse(negated, 1 - cdf$at_most, cdf$below),
    at_most = ifelse(negated, 1 - cdf$below, cdf$at_most)
  )
}
