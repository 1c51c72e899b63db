# A scale that depends on predictors: `sigma = ~ z + (1 | g)`.
#
# The formula's fixed part is the frame `log_sigma` of the frame set, which also has `sigma_prior`:
# the user's `prior_log_linear()` without its formula, or NULL. The spec has that frame's equation
# as `log_sigma`, with `used`, the columns that have a coefficient, and any `centre` that is taken
# from those. The formula's grouping terms are among the mean's, with the `predictor` "sigma".

#' The model of a spec's log scale
#' @param contrasts,prior The user's.
#' @return A list: its `equation`; any `note` for the print; and if it has a coefficient, its
#'   `resolved` prior, in the form that `resolve_prior()` gives.
#' @noRd
scale_model <- function(spec, contrasts, prior) {
  free <- family_of(spec$responses[[1L]])$has_scale
  frame <- spec$data$frames$log_sigma
  groups <- Filter(function(term) identical(term[["predictor"]], "sigma"), spec$data[["groups"]])
  check_scale_variables(c(list(frame), group_frames(groups)), spec$data)
  # A fixed scale takes the place of the intercept, so the other columns are coded as beside one.
  if (!free) frame <- with_intercept(frame)
  design <- fit_design(frame, contrasts)
  equation <- design$equation
  equation$used <- which(free | equation$assign > 0L)
  if (length(equation$used) == 0L) {
    if (length(groups) > 0L) {
      return(list(equation = equation))
    }
    if (free) stop_input("The formula of `sigma` has no term. For a known scale, give numbers.")
    return(list(equation = if (!is.null(attr(equation$terms, "offset"))) equation))
  }
  design <- slice_design(design, spec$observed[[1L]]$seen)
  warn_aliased(design$x, paste0("log_sigma:", equation$names), design)
  warn_unbounded_scales(design$frame, spec)
  resolved <- scale_coefficient_prior(spec, design, equation$names[equation$used])
  equation$centre <- if (!free && has_no_unit(spec, prior)) scale_centre(spec, design)
  note <- if (!is.null(equation[["centre"]])) {
    "The errors' scale is 1 where the columns of `sigma` are at their means."
  }
  list(equation = equation, resolved = resolved, note = note)
}

#' Whether nothing that the user gave is in units of a binary or ordered response's latent variable
#'
#' The point at which the scale is 1 then sets only that unit, and changes no probability.
#' @param prior The user's prior on the coefficients.
#' @noRd
has_no_unit <- function(spec, prior) {
  is_default <- is.null(prior) || inherits(prior, c("sun_prior_scaled", "sun_prior_horseshoe"))
  shifts <- c(frame_offset(spec$data), row_numbers(spec$data, "threshold"))
  is_default && is.null(spec$data[["sigma_prior"]]) && all(shifts == 0)
}

#' The means of a scale's columns if one of them never comes near zero, and otherwise `NULL`
#'
#' At an age of zero, say, the scale can be far from that of any row. Fixed there, it would make
#' the other coefficients huge or tiny, and their prior would distort the scale's slopes.
#' @noRd
scale_centre <- function(spec, design) {
  x <- design$x[, -1L, drop = FALSE]
  columns <- from_rust(rs_column_summary(x, spec$observed[[1L]]$weights))
  if (any(columns$min * columns$max > 0 & columns$levels > 1)) columns$mean
}

#' Refuse a scale whose model `frames` depend on the response
#' @noRd
check_scale_variables <- function(frames, set) {
  response <- all.vars(attr(set$frames[[1L]], "terms")[[2L]])
  used <- intersect(unlist(lapply(frames, frame_variables)), names(set$variables))
  if (length(response) == 1L && response %in% used) {
    stop_input("The formula of `sigma` cannot use the response `", response, "`.")
  }
}

#' Warn of the levels in a scale's `frame` whose rows all leave the scale open
#'
#' Those are censored rows, or binary or ordered ones that all lie at the same end.
#' @noRd
warn_unbounded_scales <- function(frame, spec) {
  observed <- spec$observed[[1L]]
  free <- family_of(spec$responses[[1L]])$has_scale
  bounds <- lapply(observed$bounds, `[`, observed$seen)
  open <- list(below = bounds$lower == -Inf, above = bounds$upper == Inf)
  counted <- (observed$weights %||% rep(1, nrow(frame))) > 0
  for (name in used_in_terms(frame)) {
    x <- frame[[name]]
    if (NCOL(x) > 1L || !(is_discrete(x) || length(unique(x)) == 2L)) next
    every <- function(side) tapply(side[counted], factor(x[counted]), all)
    bad <- if (free) {
      every(open$below | open$above)
    } else {
      every(open$below) | every(open$above)
    }
    if (!any(bad)) next
    warn_sunreg(
      "separation", "Where `", name, "` is ", quote_values(names(which(bad))), ", every row is ",
      if (free) "censored" else "at the same end of the response",
      ", so the prior of `sigma` decides the scale there. Merge levels, or check that prior."
    )
  }
}

#' Evaluate `fitting`, and name tied responses as a likely cause if it fails or does not converge
#'
#' If the mean can fit a level's rows exactly, their density has no bound as that level's scale goes
#' to zero. With groups in the scale, the posterior can then be improper.
#' @noRd
with_ties_advice <- function(spec, fitting) {
  bounds <- spec$observed[[1L]]$bounds
  exact <- if (has_predictor_groups(spec$data)) bounds$lower[bounds$lower == bounds$upper]
  if (!anyDuplicated(exact)) {
    return(fitting)
  }
  advised <- function(condition) {
    condition$message <- paste(
      condition$message, "The response has tied values, so a level of a grouping term in `sigma`",
      "may be fitted exactly, with a scale of zero. If it is rounded, give its intervals to",
      "`tobit_sun()`, as in `Surv(y - 0.5, y + 0.5, type = \"interval2\")`."
    )
    condition
  }
  withCallingHandlers(
    fitting,
    sunreg_numerical_error = function(error) stop(advised(error)),
    sunreg_convergence_warning = function(found) {
      warning(advised(found))
      invokeRestart("muffleWarning")
    }
  )
}

#' The names of the coefficients of a spec's log scale
#' @noRd
log_sigma_names <- function(spec) {
  equation <- spec[["log_sigma"]]
  paste0("log_sigma:", equation$names[equation$used], recycle0 = TRUE)
}

#' The fields `scale_design` and `scale` of a unit for each observation of `data`, as far as they
#' apply
#' @noRd
scale_fields <- function(spec, data) {
  equation <- spec[["log_sigma"]]
  if (is.null(equation)) {
    return(NULL)
  }
  frame <- counted_frame(data$frames$log_sigma, data$n)
  if (equation$intercept) frame <- with_intercept(frame)
  x <- equation_design(equation, frame)[, equation$used, drop = FALSE]
  if (!is.null(equation[["centre"]])) x <- x - rep(equation$centre, each = nrow(x))
  fields <- if (ncol(x) > 0L) list(scale_design = unname(x)) else list()
  if (!is.null(attr(equation$terms, "offset"))) {
    offset <- frame_offset(list(), frame)
    check_rows(abs(offset) > 300, offset, "offset()", "the log of a scale in `sigma`", data)
    fields$scale <- exp(offset)
  }
  fields
}

#' The prior on the coefficients of a spec's log scale, in the form that `resolve_prior()` gives
#' @param design The scale's result of `fit_design()`, in the rows that show the response.
#' @param names The coefficients' names, without their prefix.
#' @noRd
scale_coefficient_prior <- function(spec, design, names) {
  prior <- spec$data[["sigma_prior"]]
  if (is.null(prior)) {
    return(default_scale_prior(spec, design))
  }
  prior <- prior_normal(prior$mean, prior$sd)
  for (field in c("mean", "sd")) {
    given <- names(prior[[field]])
    if (!is.null(given)) names(prior[[field]]) <- sub("^log_sigma:", "", given)
  }
  part <- named_part(prior, names)
  if (is.null(part)) {
    return(resolve_prior(prior, names))
  }
  with_named_part(default_scale_prior(spec, design), part)
}

#' The default prior of those coefficients, before `guard_scale_prior()`
#' @noRd
default_scale_prior <- function(spec, design) {
  response <- spec$responses[[1L]]
  weights <- spec$observed[[1L]]$weights
  # On a log scale, a prior that grew with the number of levels would allow absurd ratios.
  blocks <- lapply(level_blocks(design), function(block) {
    replace(block, "cov", list(block$cov * 2^block$factors / block$cells))
  })
  if (!family_of(response)$has_scale) {
    return(without_intercept(base_prior(design, weights, blocks, 1, list(mean = 0, sd = 1))))
  }
  spread <- default_spread(response_scale(spec, response, "sigma"), has_constant(spec, response))
  offset <- mean_over_rows(frame_offset(list(), design$frame), weights) +
    log(typical_row_scale(spec$data))
  base_prior(design, weights, blocks, 1, list(mean = log(spread) - offset, sd = 2))
}

#' The slopes' part of a result of `base_prior()` whose first column is an intercept
#' @noRd
without_intercept <- function(resolved) {
  slopes <- function(prior) {
    list(kind = "regression", mean = prior$mean[-1L], sd = prior$sd[-1L])
  }
  centring <- prior_centring(resolved$prior)
  centring <- Map(`-`, lapply(centring, `[`, centring$anchor > 1L), c(1L, 1L, 0L))
  default_resolved(c(slopes(resolved$prior), centring), integer(), slopes(resolved$source))
}
