#' Marginal means with the package emmeans
#'
#' `emmeans::emmeans()` and its kin work on fits from [lm_sun()], [tobit_sun()], [probit_sun()],
#' [ordinal_sun()] and [count_sun()] with one response. They summarise the draws by their median and
#' highest-density interval. Random effects are set to zero.
#'
#' The argument `mode` is a `type` of [predict()][predict.sunfit]. The default, `"link"`, is the
#' latent mean, which `type = "response"` turns into a count's rate, or into a probability for a
#' probit, logit or complementary log-log link with threshold 0, one scale and no skew.
#' For other probabilities, and the recorded mean of a tobit
#' model, use `mode = "response"`, whose grid has any predictors of `sigma`. Offsets, limits and
#' scales that differ by row are set to their means, like any covariate. emmeans' own argument
#' `offset` is added to the result, so it needs `mode = "link"`. In other modes, set the offset's
#' variables with `at`. Its `nuisance` needs `mode = "link"` too.
#'
#' For an ordered response the default is `"latent"`: the linear predictor less the mean of the
#' cutpoints. `"prob"` (or `"response"`) and `"cum.prob"` (or `"cumulative"`) add a factor to the
#' grid, named after the response or `cut`. `"mean.class"` is the mean of the class's number.
#'
#' With `type = "response"`, a transformed response comes back on its own scale, also from inside
#' `Surv()`, `pmin()` or `pmax()`. `bias.adjust = TRUE` allows for the errors' sd if they are normal
#' or logistic, have one scale, and are neither skewed nor truncated. Other fits have no such sd, so
#' emmeans makes no adjustment unless it is given `sigma`. A probability needs none, as for `glm()`.
#'
#' `dpar = "sigma"` gives the errors' scale in place of the response, on a grid with the predictors
#' of both. With `mode = "link"` it gives the log, from which `type = "response"` makes ratios.
#' emmeans' `offset` and `nuisance` do not work with it.
#'
#' Arguments that other models take, such as `component`, `epred`, `re.form` and `vcov.`,
#' give an error unless they ask for what is done anyway.
#'
#' As for `glm()`, weights of any type and trials count in `weights = "proportional"`, `"cells"` and
#' the like, but emmeans takes a covariate's mean over the rows as they stand. It averages
#' `counterfactuals` over rows too; [average_effects()] weights them. emmeans 2 cannot use draws for
#' `counterfactuals`, so there it reports an estimate and a standard error, from the posterior's
#' mean and covariance.
#'
#' @param object A [sunfit].
#' @param data,trms,xlev,grid,... Passed by emmeans.
#' @param mode `"link"`, `"response"`, or for a tobit model `"censored"` or `"uncensored"`.
#'   For an ordered response, `"latent"`, `"prob"`, `"cum.prob"` or `"mean.class"`; see Details.
#' @param dpar The name of a parameter such as `"sigma"`, as in [predict()][predict.sunfit].
#' @param rescale Two numbers: an ordered response's `"latent"` results are multiplied by the
#'   second, and the first is added.
#' @return What `emmeans::ref_grid()` needs.
#' @examples
#' if (requireNamespace("emmeans", quietly = TRUE)) {
#'   fit <- tobit_sun(pmin(breaks, 40) ~ wool + tension, warpbreaks, left = -Inf, right = 40)
#'   print(emmeans::emmeans(fit, "tension", mode = "response"))
#'   pairs(emmeans::emmeans(fit, "wool", mode = "censored"))
#' }
#' @name sunfit-emmeans
NULL

#' @rdname sunfit-emmeans
#' @exportS3Method emmeans::recover_data
recover_data.sunfit <- function(object, data = NULL, mode = "link", ..., dpar = NULL) {
  # emmeans raises a string as an error.
  if (!inherits(object, "sunfit_scalar")) {
    return(paste(
      "emmeans needs a linear, tobit, probit or ordinal fit with one response.",
      "See average_effects()."
    ))
  }
  fit <- check_fit(object, "object")
  set <- with_row_columns(fit, new_query(fit))$frames
  terms <- emmeans_terms(fit)
  variables <- set$variables
  # emmeans would hide an error here, so `emm_basis()` checks `dpar`.
  is_response <- means_response(dpar)
  link <- is_response && (identical(mode, "link") || identical(mode, "latent"))
  by_row <- set$sources[!names(set$sources) %in% fitted_only_arguments(set) & !link]
  extra <- intersect(unlist(lapply(by_row, free_variables)), names(variables))
  if (!link) terms <- with_scale_terms(terms, fit)
  # emmeans reads a transformation of the response from the call's first argument.
  found <- emmeans::recover_data(
    call("fit", call("~", emmeans_response(fit, if (is_response) mode), 1)), terms, NULL,
    data = data %||% variables, params = setdiff(all.vars(terms), names(variables)),
    addl.vars = as.character(extra)
  )
  if (link && !is.null(fit$spec$data$rows$offset)) found <- with_offset_column(found, fit, data)
  found[["(weights)"]] <- if (is.null(data)) {
    if (nrow(found) == fit$spec$data$n) least_squares_weights(fit$spec, fit$spec$data)
  } else if (nrow(found) == nrow(data)) {
    data[["(weights)"]]
  }
  found
}

#' The left side of a formula that tells emmeans how the results of `mode` are transformed
#' @noRd
emmeans_response <- function(fit, mode) {
  # emmeans would average the counterfactuals of a recorded mean on the other scale.
  is_mean <- identical(mode, "link") ||
    (any(mode %in% c("response", "uncensored")) && !emmeans_was_given("counterfactuals"))
  code <- if (is_mean) predicted_code(fit)
  if (called_name(code) == "log" && length(code) == 3L && is_number(code[[3L]])) {
    # It overlooks a logarithm's base, but reads a multiple.
    return(call("*", 1 / log(code[[3L]]), code[-3L]))
  }
  code %||% quote(y)
}

#' A fit's terms, whose offsets emmeans evaluates itself: frozen, or left to `link_basis()`
#' @noRd
emmeans_terms <- function(fit) {
  terms <- stats::delete.response(stats::terms(fit))
  for (i in attr(terms, "offset") + 1L) {
    attr(terms, "variables")[[i]] <- attr(terms, "predvars")[[i]]
  }
  if (emmeans_was_given("counterfactuals")) attr(terms, "offset") <- NULL
  terms
}

#' The `terms` for emmeans' grid, with those of a fit's scale
#' @noRd
with_scale_terms <- function(terms, fit) {
  if (!has_scale_frame(fit$spec$data)) {
    return(terms)
  }
  scale <- attr(fit$spec$data$frames$log_sigma, "terms")
  code <- call("~", call("+", terms[[2L]], call("(", scale[[2L]])))
  # The terms are only searched for variables and factors, with what both formulas kept in sight.
  home <- list2env(as.list(environment(scale), all.names = TRUE), parent = environment(terms))
  stats::terms(stats::as.formula(code, home))
}

#' Add the fit's `offset` argument to the data that emmeans has `found`, as one more covariate
#' @param data The user's data, or `NULL`.
#' @noRd
with_offset_column <- function(found, fit, data) {
  # Older versions of emmeans take one column for the sum of the argument and the `offset()` terms.
  apart <- ".static.offset." %in% all_strings(body(emmeans::ref_grid))
  name <- if (apart) ".static.offset." else ".offset."
  values <- if (apart) row_numbers(fit$spec$data, "offset") else frame_offset(fit$spec$data)
  if (!is.null(data)) values <- data[[name]] %||% mean(values)
  found[[name]] <- if (length(values) == nrow(found)) values else mean(values)
  structure(found, predictors = c(attr(found, "predictors"), name))
}

all_strings <- function(code) {
  if (is.call(code)) unlist(lapply(as.list(code), all_strings)) else if (is.character(code)) code
}

#' @rdname sunfit-emmeans
#' @exportS3Method emmeans::emm_basis
emm_basis.sunfit <- function(object, trms, xlev, grid, mode = "link", ..., rescale = c(0, 1),
                             dpar = NULL) {
  fit <- check_fit(object, "object")
  query <- with_dpar(fit, with_term_use(new_query(fit), "none"), dpar)
  mode <- emmeans_mode(fit, query, if (!missing(mode)) mode)
  linear <- is.null(query$dpar) && mode %in% c("link", "latent")
  check_emmeans_arguments(..., .fit = fit, .mode = mode, .linear = linear)
  query <- with_row_columns(fit, with_draws(fit, query))
  grid <- with_time_classes(grid, fit$spec$data$variables)
  # emmeans 2 works out counterfactuals from `X`, `bhat` and `V` alone.
  moments <- is_emmeans_2() && emmeans_was_given("counterfactuals")
  basis <- if (linear) {
    link_basis(fit, query, grid, mode, moments)
  } else if (mode %in% query$types) {
    mean_basis(fit, query, grid, mode, moments)
  } else {
    class_basis(fit, query, grid, mode)
  }
  basis <- rescaled_basis(basis, rescale, mode)
  basis$misc <- with_error_sd(basis$misc, if (is.null(query$dpar)) error_sd(fit, mode))
  c(basis, list(nbasis = matrix(NA), dffun = function(k, dfargs) Inf, dfargs = list()))
}

#' The user's `mode`, or for `NULL` the default: the main linear predictor, or a `dpar` itself
#' @noRd
emmeans_mode <- function(fit, query, mode) {
  if (is.null(query$dpar) && family_of(fit$spec$responses[[1L]])$has_cutpoints) {
    return(ordinal_mode(mode))
  }
  check_scale(mode %||% if (is.null(query$dpar)) "link" else "response", "mode", query)
}

#' emmeans' `grid`, with the dates and times that it made into numbers as the fit had them
#' @noRd
with_time_classes <- function(grid, variables) {
  for (name in intersect(names(grid), names(variables))) {
    old <- variables[[name]]
    if (inherits(old, c("Date", "POSIXct", "difftime")) && is.numeric(grid[[name]])) {
      grid[[name]] <- `attributes<-`(as.double(grid[[name]]), attributes(unname(old[1L])))
    }
  }
  grid
}

#' @param moments Whether `X`, `bhat` and `V` must say everything, without draws.
#' @noRd
link_basis <- function(fit, query, grid, mode, moments) {
  frame <- query_data(fit, design_query(fit), grid)$frames[[1L]]
  basis <- list(
    X = equation_design(fit$spec$equations[[1L]], frame), bhat = unname(fit$coefficients),
    V = stats::vcov(fit), misc = link_labels(fit)
  )
  if (length(ordered_responses(fit$spec)) > 0L) basis <- with_cutpoint_columns(basis, fit, mode)
  if (!moments) basis$post.beta <- query$posterior$draws
  if (emmeans_was_given("counterfactuals")) {
    # There emmeans would lose the offsets.
    offset <- grid[[".offset."]] %||%
      (frame_offset(list(), frame) + (grid[[".static.offset."]] %||% 0))
    basis$misc$offset.mult <- 0
    basis <- with_known_column(basis, offset)
  }
  basis
}

#' A basis whose results have `values` added, as a column whose coefficient is 1
#' @noRd
with_known_column <- function(basis, values) {
  basis[c("X", "bhat", "V")] <- list(
    cbind(basis$X, values), c(basis$bhat, 1), rbind(cbind(basis$V, 0), 0)
  )
  if (!is.null(basis$post.beta)) basis$post.beta <- cbind(basis$post.beta, 1)
  basis
}

mean_basis <- function(fit, query, grid, mode, moments) {
  misc <- list(offset.mult = 0, initMesg = results_note(query_label(fit, query, mode)))
  if (mode == "link") misc$tran <- fit_links(fit)[[query$dpar]]
  if (moments) {
    # With a column for each draw, X bhat and X V X' are the posterior's mean and covariance.
    size <- min(asked_count(query), 1000L)
    return(list(
      X = t(expected_draws(fit, limit_draws(fit, query, size), grid, mode)),
      bhat = rep(1 / size, size), V = (diag(size) - 1 / size) / (size - 1), misc = misc
    ))
  }
  draws <- expected_draws(fit, query, grid, mode)
  list(
    X = diag(nrow(grid)), bhat = unname(colMeans(draws)), V = stats::cov(draws), post.beta = draws,
    misc = misc
  )
}

#' The entries of emmeans' `misc` that say what the linear predictor is
#' @noRd
link_labels <- function(fit) {
  family <- family_of(fit$spec$responses[[1L]])
  if (!is.null(family$inverse_label) && !is.null(link_name(fit))) {
    return(list(tran = link_name(fit), inv.lbl = family$inverse_label))
  }
  if (family$is_latent && has_centred_errors(fit)) {
    return(list())
  }
  list(initMesg = paste0(results_note(scale_label(fit, "link")), "; see also mode = \"response\""))
}

results_note <- function(label) paste("Results are for the", label)
