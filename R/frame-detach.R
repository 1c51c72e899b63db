# What a frame set's terms keep of the workspace: their functions and settings, and other objects
# only if new rows need them. So `d$x` and `mean(d$x)` do not put all of `d` in a fit.

# A vector up to this long, such as a spline's knots, is taken for a setting and not for data.
longest_setting <- 20L

#' A frame set whose terms and sources hold only what they need of their environments
#' @param unit As for `new_term_values()`.
#' @noRd
detach_frames <- function(set, unit = NULL) {
  fitted <- c(set, list(unit = unit))
  detach <- function(frame) {
    terms <- attr(frame, "terms")
    environment(attr(frame, "terms")) <-
      term_environment(attr(terms, "variables"), environment(terms), frame_terms(frame), fitted)
    frame
  }
  set$frames <- lapply(set$frames, detach)
  if (!is.null(set[["groups"]])) set$groups <- map_group_frames(set$groups, detach)
  for (name in names(set$sources)) {
    term <- source_term(set, name)
    environment(set$sources[[name]]) <- term_environment(term$written, term$env, list(term), fitted)
  }
  set
}

#' The environment for some `terms` of R/frame-probe.R to keep in place of `env`
#' @param written Their code as the user gave it.
#' @param fitted The frame set that they belong to.
#' @noRd
term_environment <- function(written, env, terms, fitted) {
  columns <- names(fitted$variables)
  is_spare <- function(name) {
    reads <- function(term) name %in% free_variables(term$code)
    !is_harmless(used_elements(null_on_error(get0(name, env)), name, written), fitted) &&
      !any(vapply(Filter(reads, terms), function(term) reproduces_fit(term$code, term, fitted), NA))
  }
  outside <- free_variables(written)
  outside <- outside[!outside %in% columns]
  spare <- outside[vapply(outside, is_spare, NA)]
  record_options(detached_environment(written, env, c(columns, spare)))
}

#' Is `value` a function, a setting, a column of the `fitted` rows alone, or a plain list of those?
#' @noRd
is_harmless <- function(value, fitted) {
  if (is.list(value)) {
    return(!is.object(value) && all(vapply(value, is_harmless, NA, fitted)))
  }
  if (is_per_row(value, fitted$n_given)) {
    return(is.null(fitted$position) && NCOL(value) == 1L && identical(value, bare_column(value)))
  }
  is.function(value) || length(value) <= longest_setting
}
