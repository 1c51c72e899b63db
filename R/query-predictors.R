# A fit's untransformed predictors, for asking what it predicts when one of them changes.

#' A query whose `frames$variables` serve as `newdata`: by-row arguments that did not come from a
#' column become one
#' @noRd
with_row_columns <- function(fit, query) {
  spec_frames(fit$spec)
  set <- query$frames
  for (name in setdiff(names(set$rows), c(fitted_only_arguments(set), names(set$sources)))) {
    if (set$n == 1L || !is_per_row(set$rows[[name]], set$n)) next
    column <- paste0(".", name, "_by_row")
    set$variables[[column]] <- set$rows[[name]]
    set$sources[[name]] <- stats::as.formula(call("~", as.name(column)), baseenv())
  }
  replace(query, "frames", list(set))
}

#' The columns of a fit's frames that enter a term
#' @param offsets Whether to include `offset()` terms.
#' @return A named list. Each column has its `values`, the `variables` that it is made from, the
#'   `code` and `env` that make it, and whether it is an `offset`.
#' @noRd
term_columns <- function(fit, offsets = FALSE) {
  known <- setdiff(names(fit$spec$data$variables), names(choice_keys(fit$spec)))
  frames <- c(spec_frames(fit$spec), group_frames(fit$spec$data[["groups"]], "frame"))
  unlist(lapply(unname(frames), function(frame) {
    columns <- frame_columns(frame, known)
    columns[names(frame) %in% used_in_terms(frame) | offsets & vapply(columns, `[[`, NA, "offset")]
  }), recursive = FALSE)
}

#' The predictors of a fit, one per variable or column of a matrix
#'
#' @param wanted Labels or variables to keep, or `NULL` for all.
#' @param argument The name of `wanted`, for errors.
#' @return A list of predictors, each with a `label`, its `variable`, and what applies of `column`
#'   (of a matrix), `alternative` (whose attribute it is), and `levels`, the named values of a
#'   predictor that has contrasts.
#' @noRd
fit_predictors <- function(fit, wanted = NULL, argument = "terms") {
  columns <- term_columns(fit)
  variables <- unique(unlist(lapply(columns, `[[`, "variables"), use.names = FALSE))
  if (length(variables) == 0L) stop_input("The model has no predictor that is a column of data.")
  predictors <- unlist(lapply(variables, function(variable) {
    x <- fit$spec$data$variables[[variable]]
    uses <- Filter(function(column) variable %in% column$variables, columns)
    predictor <- list(label = variable, variable = variable, levels = predictor_levels(x, uses))
    if (NCOL(x) > 1L) matrix_predictors(predictor, x) else by_alternative(predictor, x, fit)
  }), recursive = FALSE)
  if (is.null(wanted)) {
    return(predictors)
  }
  labels <- vapply(predictors, `[[`, "", "label")
  unknown <- if (is.character(wanted)) setdiff(wanted, c(labels, variables))
  if (!is.character(wanted) || length(wanted) == 0L || length(unknown) > 0L) {
    stop_expected(unknown[1L] %||% wanted, argument, paste("among", quote_values(labels, 10L)))
  }
  Filter(function(predictor) any(c(predictor$label, predictor$variable) %in% wanted), predictors)
}

#' One value of `x` for each of its levels, or `NULL` if it has a slope
#'
#' A number that enters only as `factor(x)`, `cut(x, ...)` or the like has that column's levels.
#' @param uses The entries of `term_columns()` that are made from `x`.
#' @noRd
predictor_levels <- function(x, uses) {
  is_grouping <- function(use) is_discrete(use$values) && length(use$variables) == 1L
  if (NCOL(x) > 1L || !(is_discrete(x) || all(vapply(uses, is_grouping, NA)))) {
    return(NULL)
  }
  groups <- if (all(vapply(uses, is_grouping, NA))) {
    interaction(lapply(uses[!duplicated(names(uses))], `[[`, "values"), drop = TRUE)
  } else {
    factor(x)
  }
  stats::setNames(x[match(levels(groups), groups)], levels(groups))
}

matrix_predictors <- function(predictor, x) {
  labels <- paste0(predictor$label, colnames(x) %||% seq_len(ncol(x)))
  lapply(seq_along(labels), function(j) {
    utils::modifyList(predictor, list(label = labels[j], column = j))
  })
}

#' A list of the predictor, or if it is an attribute in long choice data, of each alternative's
#' @noRd
by_alternative <- function(predictor, x, fit) {
  keys <- choice_keys(fit$spec)
  if (is.null(keys) || all(x == x[match(keys[[1L]], keys[[1L]])])) {
    return(list(predictor))
  }
  lapply(fit$spec$responses[[1L]]$levels, function(level) {
    label <- paste0(predictor$label, "[", level, "]")
    alternative <- list(column = names(keys)[2L], level = level)
    utils::modifyList(predictor, list(label = label, alternative = alternative))
  })
}

#' A predictor's values in its rows of `variables`
#' @noRd
predictor_values <- function(variables, predictor) {
  x <- variables[[predictor$variable]]
  if (NCOL(x) > 1L) x[, predictor$column] else x[predictor_rows(variables, predictor)]
}

#' What a type of prediction is, in words
#' @noRd
scale_label <- function(fit, type, responses = fit$spec$responses) {
  if (type == "link" && has_errors(fit$spec) && has_shifted_errors(fit)) {
    return("latent location (linear predictor)")
  }
  if (type == "response" && "selection" %in% fit$types) {
    outcomes <- Filter(function(response) response$name != "selection", responses)
    binary <- all(family_field(outcomes, "is_binary"))
    return(paste0(if (binary) "probability of the" else "mean", " outcome, given that it is seen"))
  }
  by_family <- lapply(responses, function(response) family_of(response)$labels)
  labels <- vapply(by_family, function(labels) c(labels, prediction_labels)[[type]], "")
  if (length(labels) == 0L) labels <- prediction_labels[[type]]
  paste(unique(labels), collapse = " or ")
}

#' One of the types of prediction of a fit or a query, `x`, that is a number
#' @noRd
check_scale <- function(type, name, x) check_choice(type, name, setdiff(x$types, "class"))
