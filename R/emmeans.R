#' Marginal means with the package emmeans
#'
#' `emmeans::emmeans()` and its kin work on fits from [lm_sun()], [tobit_sun()] and [probit_sun()]
#' with one response. They summarise the draws by their median and highest-density interval.
#'
#' Their argument `mode` is a `type` of [predict()][predict.sunfit]. The default, `"link"`, is the
#' latent mean, which `type = "response"` turns into a probability for a probit with threshold 0
#' and no skew. For the recorded mean of a tobit model, use `mode = "response"`. Offsets, limits and
#' scales that differ by row are set to their means, like any covariate. Use emmeans' own argument
#' `offset` only with `mode = "link"`, because it is added to the result. In other modes, set the
#' offset's variables with `at`.
#'
#' @param object A [sunfit].
#' @param data,trms,xlev,grid,... Passed by emmeans.
#' @param mode `"link"`, `"response"`, or for a tobit model `"censored"` or `"uncensored"`.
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
recover_data.sunfit <- function(object, data = NULL, mode = "link", ...) {
  # emmeans raises a string as an error.
  if (!inherits(object, "sunfit_scalar")) {
    return("emmeans needs a linear, tobit or probit fit with one response. See average_effects().")
  }
  fit <- with_row_columns(object)
  terms <- stats::delete.response(stats::terms(fit))
  variables <- fit$data$variables
  link <- identical(mode, "link")
  by_row <- fit$data$sources[names(fit$data$sources) != "weights" & !link]
  extra <- intersect(unlist(lapply(by_row, free_variables)), names(variables))
  # emmeans reads a transformation of the response from the call's first argument.
  left <- stats::formula(fit)[[2L]]
  transformed <- link && fit$response$kind == "numeric" &&
    !any(all.names(left) %in% c("pmin", "pmax"))
  found <- emmeans::recover_data(
    call("fit", call("~", if (transformed) left else quote(y), 1)), terms, NULL,
    data = data %||% variables, params = setdiff(all.vars(terms), names(variables)),
    addl.vars = as.character(extra)
  )
  if (link && !is.null(fit$data$rows$offset)) {
    found$.offset. <- stats::weighted.mean(
      rep_len(frame_offset(fit$data), fit$data$n), observation_weights(fit$data)
    )
    found <- structure(found, predictors = c(attr(found, "predictors"), ".offset."))
  }
  if (is.null(data) && nrow(found) == fit$data$n) found[["(weights)"]] <- frame_weights(fit$data)
  found
}

#' @rdname sunfit-emmeans
#' @exportS3Method emmeans::emm_basis
emm_basis.sunfit <- function(object, trms, xlev, grid, mode = "link", ...) {
  mode <- check_scale(mode, "mode", object)
  fit <- with_row_columns(with_draws(object))
  data <- model_data(fit, grid)
  basis <- if (mode == "link") {
    list(
      X = equation_design(fit$equations[[1L]], data$frames[[1L]]), bhat = unname(fit$coefficients),
      V = stats::vcov(fit), post.beta = fit$draws, misc = link_labels(fit)
    )
  } else {
    draws <- posterior_epred.sunfit(fit, grid, type = mode)
    list(
      X = diag(nrow(grid)), bhat = unname(colMeans(draws)), V = stats::cov(draws),
      post.beta = draws, misc = list(offset.mult = 0, initMesg = scale_note(fit, mode))
    )
  }
  c(basis, list(nbasis = matrix(NA), dffun = function(k, dfargs) Inf, dfargs = list()))
}

#' The entries of emmeans' `misc` that say what the linear predictor is
#' @noRd
link_labels <- function(fit) {
  plain <- is.null(fit$model$skew) && all(fit$data$rows$threshold == 0)
  if (fit$response$family == "probit" && plain) {
    return(list(tran = "probit", inv.lbl = "prob"))
  }
  if (fit$response$family == "gaussian" && plain) {
    return(list())
  }
  list(initMesg = paste0(scale_note(fit, "link"), "; see also mode = \"response\""))
}

scale_note <- function(fit, type) paste("Results are for the", scale_label(fit, type))
