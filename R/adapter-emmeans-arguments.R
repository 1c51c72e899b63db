# The arguments that reach a fit's methods from emmeans. The help is in R/adapter-emmeans.R.

# The settings of a grid, which emmeans stores itself and lets users abbreviate.
emmeans_settings <- c(
  "adjust", "alpha", "avgd.over", "bias.adjust", "by.vars", "calc", "cross.adjust", "delta", "df",
  "estName", "estType", "famSize", "frequentist", "infer", "initMesg", "inv.lbl", "is.new.rg",
  "level", "methDesc", "nesting", "null", "predict.type", "pri.vars", "side", "sigma", "submodel",
  "tran", "tran.mult", "tran.offset", "tran2", "type"
)

# What it hands on to every model, although they are for its own later steps.
emmeans_steps <- c(
  # Grids and their means
  "misc", "options", "params", "transform", "N.sim", "sim", "inv.link.lbl", "by", "contr",
  "fac.reduce", "weights", "wt.nuis", "at", "cov.reduce", "cov.keep", "nuisance", "non.nuisance",
  "rg.limit", "mult.names", "mult.levs", "regrid", "which", "show0df", "showconf", "covnest",
  # Contrasts
  "combine", "enhance.levels", "exclude", "include", "interaction", "max.degree", "name", "parens",
  "ratios", "ref", "reverse", "scale", "simple", "wts", "scores", "cmtype",
  # Plots
  "CIarg", "PIarg", "col", "dodge", "dotarg", "facetlab", "linearg", "lty", "main", "pch", "tlab",
  "xlab", "xlim", "ylab", "ylim"
)

#' Refuse the arguments that emmeans would drop, or would use wrongly
#' @param ... What `emm_basis()` was given.
#' @param .linear Whether the results are the main linear predictor's.
#' @noRd
check_emmeans_arguments <- function(..., .fit, .mode, .linear) {
  names <- ...names()
  groups <- "emmeans sets random effects to zero. To use or average them, see `average_effects()`."
  # For other models, `NULL` asks for the levels' effects.
  for (name in intersect(names, c("re.form", "re_formula"))) {
    form <- ...elt(match(name, names))
    unused <- all(new_query(.fit, form)$uses == "none")
    if (!unused) stop_unused(name, groups)
  }
  # `emtrends()` of emmeans 1 passes each column of the data as an argument, to no purpose.
  spilled <- grep("^data\\.", names, value = TRUE)
  check_dots_idle(
    ...,
    .idle = c(
      names[!is.na(pmatch(names, emmeans_settings, duplicates.ok = TRUE))], emmeans_steps,
      "re.form", "re_formula", spilled
    ),
    .usual = list(component = list("cond", "conditional"), epred = FALSE, marginal = FALSE),
    .advice = c(
      component = "For the errors' scale, give `dpar = \"sigma\"`.",
      epred = "Give `mode = \"response\"`.",
      marginal = groups, vcov. = "Intervals come from the posterior's draws."
    )
  )
  adjusting <- which(!is.na(pmatch(names, "bias.adjust")))
  if (length(adjusting) > 0L && isTRUE(...elt(adjusting))) check_bias_adjustment(.fit, .mode)
  check_grid_arguments(.linear)
  check_ggemmeans()
}

#' Refuse what `ggemmeans()` cannot give: prediction intervals, which need a standard error in place
#' of draws, and a `dpar`, to which it would apply the response's link
#' @noRd
check_ggemmeans <- function() {
  if (ggeffects_asks_dpar()) stop_unused("dpar", "`ggpredict()` takes it.")
  asked <- running_frame("ggeffects", function(f) has_formals(f, "interval"))
  if (identical(asked$interval, "prediction")) {
    stop_input("`ggemmeans()` has no prediction intervals from draws. Use `ggpredict()`.")
  }
}

#' Refuse the arguments of emmeans' grid that it would apply as if the results were `linear`
#' @noRd
check_grid_arguments <- function(linear) {
  if (emmeans_was_given("offset")) {
    if (!linear) {
      stop_input("emmeans' `offset` needs `mode = \"link\"`. Set the offset's variables with `at`.")
    }
    if (emmeans_was_given("counterfactuals")) {
      stop_input("emmeans' `offset` does not work with `counterfactuals`: rows keep their own.")
    }
  }
  if (!linear && (emmeans_was_given("nuisance") || emmeans_was_given("non.nuisance"))) {
    stop_input("emmeans' `nuisance` needs `mode = \"link\"`. Other modes need the whole grid.")
  }
}

#' Refuse `bias.adjust = TRUE` where emmeans would drop it, or would take the wrong sd
#' @noRd
check_bias_adjustment <- function(fit, mode) {
  if (!is.null(running_frame("ggeffects", function(f) has_formals(f, "bias_correction")))) {
    stop_unused("bias_correction", "`ggpredict()` can average over the random effects.")
  }
  if (is_emmeans_2()) {
    if (emmeans_was_given("counterfactuals")) {
      stop_unused("bias.adjust", "emmeans does not adjust `counterfactuals`.")
    }
  } else if (emmeans_was_given("regrid") || emmeans_was_given("counterfactuals")) {
    # There emmeans 1 takes `sigma(fit)`, whatever the basis says.
    if (!emmeans_was_given("sigma") && !identical(error_sd(fit, mode), single_scale(fit))) {
      stop_input("`bias.adjust` needs `sigma` here: the sd that the adjustment is to allow for.")
    }
  }
}

#' The one sd with which a new latent response varies around the results of `mode`, or `NULL`
#'
#' A binary or ordered response has none: its link allows for the errors already. Nor have t errors,
#' whose back-transformed mean need not exist, or those that are not centred on the results.
#' @noRd
error_sd <- function(fit, mode) {
  family <- family_of(fit$spec$responses[[1L]])
  latent <- mode == "link" || family$is_latent
  law <- fit_law(fit)
  if (family$has_scale && latent && has_centred_errors(fit) && !law$has_df) {
    sd <- single_scale(fit) * law$spread
    if (!is.na(sd)) sd
  }
}

#' A basis's `misc`, with which emmeans takes `sd` and not `sigma(fit)` to adjust and to predict
#' @noRd
with_error_sd <- function(misc, sd) {
  if (emmeans_was_given("sigma") || (is_emmeans_2() && emmeans_was_given("counterfactuals"))) {
    return(misc)
  }
  # emmeans overwrites any value but `NA`, so the sd goes in once the grid is made.
  c(misc, sigma = NA, postGridHook = function(object, ...) {
    object@misc$sigma <- sd
    object
  })
}

is_emmeans_2 <- function() !has_formals(emmeans::ref_grid, "avg.counter")

#' Was a function of emmeans that is running given the argument `name`?
#' @noRd
emmeans_was_given <- function(name) {
  any(vapply(seq_len(sys.nframe()), function(i) {
    f <- sys.function(i)
    (identical(f, emmeans::ref_grid) || identical(f, emmeans::emmeans)) && has_formals(f, name) &&
      name %in% names(match.call(f, sys.call(i), envir = sys.frame(sys.parents()[i])))
  }, NA))
}
