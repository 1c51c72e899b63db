# Grouping terms that the data cannot identify, or that an approximation gets wrong.

#' Refuse a factor of one level and a slope on a response; warn of a fixed or misspelt factor
#' @param given The frame set's term.
#' @noRd
check_levels <- function(term, given, spec) {
  if (term$levels < 2L) {
    stop_input(
      "The grouping factor `", term$label, "` has only one level in the rows used, so its effect ",
      "cannot be told from a fixed one and its sd is not identified. Remove the term."
    )
  }
  for (j in which(vapply(given$ids, is_categorical, NA))) {
    values <- given$known[[j]]$values
    warn_misspelt(values[!is.na(values)], names(given$ids)[j])
  }
  frames <- spec$data$frames
  parents <- if (length(spec$responses) > 1L) {
    sides <- lapply(Filter(has_response, frames), function(x) all.vars(attr(x, "terms")[[2L]]))
    read <- lapply(group_frames(list(given)), frame_variables)
    intersect(intersect(unlist(sides), unlist(read)), names(spec$data$variables))
  }
  if (length(parents) > 0L) {
    stop_input("A grouping term cannot use the response ", quote_names(parents), ".")
  }
  variables <- frame_variables(given$ids)
  if (given$intercept && any(vapply(frames[given$equations], has_fixed_factor, NA, variables))) {
    warn_sunreg(
      "aliased", "`", term$label, "` is both a fixed factor and a grouping factor, so only the ",
      "priors tell its two effects apart, and the data say nothing of their sd. Remove one."
    )
  }
}

#' Has a model frame a term of factors that are made from just these `variables`?
#' @noRd
has_fixed_factor <- function(frame, variables) {
  terms <- attr(frame, "terms")
  codes <- as.list(attr(terms, "variables"))[-1L]
  discrete <- vapply(frame, is_discrete, NA)
  whole <- vapply(codes, is.name, NA) | is_declared_factor(names(frame))
  any(vapply(seq_along(attr(terms, "term.labels")), function(j) {
    used <- attr(terms, "factors")[, j] > 0L
    all((discrete & whole)[used]) && setequal(unlist(lapply(codes[used], all.vars)), variables)
  }, NA))
}

#' The number of observations of the `responses` in each level that has any
#' @noRd
level_sizes <- function(spec, level, responses) {
  seen <- Reduce(union, lapply(spec$observed[names(responses)], `[[`, "seen"))
  weights <- ceiling(averaging_weights(spec, spec_data(spec))[seen])
  sizes <- if (all(weights == 1)) tabulate(level[seen]) else c(rowsum(weights, level[seen]))
  sizes[sizes > 0]
}

#' Refuse an intercept of the mean for each observation, which is one more error
#' @noRd
check_level_sizes <- function(term, sizes, spec, responses) {
  scaled <- all(family_field(responses, "has_scale"))
  known <- scaled && !is.null(spec$errors[["cov"]]) && !anyNA(spec$error_scale)
  is_error <- term$equation$intercept && is.null(term[["predictor"]]) && all(sizes <= 1)
  if (is_error && has_errors(spec) && !known) {
    stop_input(
      "Each level of `", term$label, "` has only one observation, so its effect cannot be told ",
      "from the error and its sd is not identified. Remove the term",
      if (scaled) ", or give the error's known scale", "."
    )
  }
}

#' Refuse two terms with the same effect of one factor, and warn of two factors that group alike
#' @param given The frame set's terms.
#' @noRd
check_distinct_terms <- function(terms, given) {
  for (j in seq_along(terms)) {
    for (i in seq_len(j - 1L)) {
      a <- terms[[i]]
      b <- terms[[j]]
      if (a$levels != b$levels || !any(a$names %in% b$names)) next
      if (factor_key(a$label) == factor_key(b$label)) stop_repeated_term(a$label)
      first <- lapply(given[c(i, j)], function(term) match(term$level, term$level))
      if (identical(first[[1L]], first[[2L]])) {
        warn_sunreg(
          "aliased", "`", a$label, "` and `", b$label, "` make the same groups, so only the ",
          "priors tell their effects apart. Remove one."
        )
      }
    }
  }
}

is_ever_censored <- function(response, spec) {
  observed <- spec$observed[[response$index]]
  !family_of(response)$has_density ||
    any((observed$bounds$lower < observed$bounds$upper)[observed$seen])
}

#' What an approximate fit to tiny groups must say of itself, or `NULL`
#' @noRd
tiny_groups_text <- function(fit) {
  tiny <- Filter(function(term) isTRUE(term[["tiny"]]), fit$spec[["groups"]])
  if (length(tiny) > 0L && fit$method %in% c("ep", "mf", "pfm")) {
    paste0(
      "With so few rows to a level of ", quote_names(unique(vapply(tiny, `[[`, "", "label"))),
      ", expectation propagation", if (fit$method != "ep") ", which weights the sds here,",
      " understates the group sd, by up to about one posterior sd, and the coefficients shrink ",
      "with it. Use `method = \"hmc\"`."
    )
  }
}
