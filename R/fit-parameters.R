# The table of a fit's parameters, as the user sees them.
#
# `fit$parameters` is a data frame with a row for each column of `as.matrix()`: the coefficients,
# and then the other unknowns. Its columns are
#   name     what the user calls the parameter
#   kind     "coefficient", "cutpoint", or another kind of docs/boundary.md, such as "sigma" or "sd"
#   support  "real", "positive" or "correlation"
#   key      the name of its column in the matrices of `hyper`, such as "sd[2,1]"; NA if it has none

# Package posterior gives columns of these names a meaning of their own.
reserved_names <- c(".log_weight", ".chain", ".iteration", ".draw")

# For a kind whose keys have indices, a function that gives the user's names. It takes the fit,
# the `key_indices()` of all the parameters of that kind, and their count. Any other kind is known
# by its key.
parameter_labellers <- list(
  sigma = function(fit, index, count) {
    if (count == 1L) "sigma" else parameter_key("sigma", fit$error_names[index])
  },
  rho = function(fit, index, count) {
    labels <- fit$error_names
    if (count == 1L) "rho" else parameter_key("rho", labels[index[, 1L]], labels[index[, 2L]])
  },
  log_sigma = function(fit, index, count) log_sigma_names(fit$spec)[index],
  sd = function(fit, index, count) effect_parameter_names("sd", fit$spec, index),
  cor = function(fit, index, count) effect_parameter_names("cor", fit$spec, index),
  variance = function(fit, index, count) kernel_parameter_names("variance", fit$spec, index),
  lengthscale = function(fit, index, count) kernel_parameter_names("lengthscale", fit$spec, index),
  state_sd = function(fit, index, count) parameter_key("state_sd", fit$spec$states[index])
)

#' The table of a fit that has its coefficients
#'
#' A coefficient that has another parameter's name, as a predictor called `sigma` would, or a
#' reserved one, takes the prefix `b_`.
#' @param backend The `parameters` of a result of `rs_fit()`.
#' @noRd
describe_parameters <- function(fit, backend) {
  is_cutpoint <- backend$kind == "cutpoint"
  others <- if (any(is_cutpoint)) lapply(backend, `[`, !is_cutpoint) else backend
  labels <- others$key
  for (kind in if (length(labels) > 0L) intersect(others$kind, names(parameter_labellers))) {
    rows <- others$kind == kind
    labels[rows] <- parameter_labellers[[kind]](fit, key_indices(others$key[rows]), sum(rows))
  }
  names <- names(fit$coefficients)
  for (i in seq_along(names)[names %in% c(labels, reserved_names)]) {
    taken <- c(names, labels)
    while (names[i] %in% taken) names[i] <- paste0("b_", names[i])
  }
  cuts <- c(NA_character_, backend$key[is_cutpoint])[fit$spec[["view"]]$cut + 1L]
  plain <- length(names) - length(cuts)
  table <- list(
    name = c(names, labels),
    kind = c(rep(c("coefficient", "cutpoint"), c(plain, length(cuts))), others$kind),
    support = c(rep("real", length(names)), others$support),
    key = c(rep(NA_character_, plain), cuts, others$key)
  )
  plain_frame(table, length(table$name))
}

parameter_names <- function(fit) fit$parameters$name

#' One column of the table, for the parameters that follow the coefficients
#' @noRd
other_parameters <- function(fit, column) fit$parameters[[column]][-seq_along(fit$coefficients)]

#' Has a fit unknowns besides its coefficients and cutpoints?
#' @noRd
has_parameters <- function(fit) length(parameter_names(fit)) > length(fit$coefficients)

#' Keys or names such as "cor[2,1,3]", from a kind and vectors of indices or labels
#' @noRd
parameter_key <- function(kind, ...) {
  paste0(kind, "[", paste(..., sep = ",", recycle0 = TRUE), "]", recycle0 = TRUE)
}

#' The indices in some `keys` of one kind, as a matrix with a row for each
#' @noRd
key_indices <- function(keys) {
  do.call(rbind, lapply(strsplit(keys, "[][,]"), function(parts) as.integer(parts[-1L])))
}

#' The label of each grouping term that starts a row of `index`, and the names of the `effects` that
#' the rest of the row numbers, joined by `sep`
#' @noRd
effect_labels <- function(spec, index, sep) {
  terms <- unname(spec$groups[index[, 1L]])
  join <- function(row) paste(terms[[row]]$names[index[row, -1L]], collapse = sep)
  list(term = vapply(terms, `[[`, "", "label"), effects = vapply(seq_along(terms), join, ""))
}

effect_parameter_names <- function(kind, spec, index) {
  labels <- effect_labels(spec, index, ",")
  parameter_key(kind, labels$term, labels$effects)
}

#' Names such as "lengthscale2[x]". They have the number of a kernel's term if it has several, and
#' the name of an input if the term has a length scale for each.
#' @noRd
kernel_parameter_names <- function(kind, spec, index) {
  terms <- spec$kernel$terms
  names <- paste0(kind, if (length(terms) > 1L) index[, 1L] else character(nrow(index)))
  if (kind == "lengthscale") {
    inputs <- spec$equations[[1L]]$names[spec$equations[[1L]]$assign > 0L]
    several <- lengths(lapply(terms, `[[`, "lengthscales"))[index[, 1L]] > 1L
    names[several] <- parameter_key(names[several], inputs[index[several, 2L]])
  }
  names
}
