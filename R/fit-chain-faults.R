# Why Markov chains did not converge, and what to do about it.

#' The entries of `fit$diagnostics` from the backend's `verdict` on HMC's chains
#' @noRd
chain_verdict <- function(fit, verdict) {
  worst <- verdict[["worst_effect"]]
  if (!is.null(worst)) {
    verdict$worst_effect <- c(list(name = effect_name(fit$spec, worst$index)), worst[-1L])
  }
  verdict
}

#' Warn of each reason why a fit's chains did not converge, with its remedy
#' @noRd
warn_unmixed <- function(fit) {
  found <- fit$diagnostics
  if (fit$method == "gibbs") {
    return(warn_sunreg(
      "convergence", "The Gibbs chains did not converge: ", fault_text("rhat", found),
      ". Raise `draws` and `warmup`, or use `method = \"hmc\"`."
    ))
  }
  # The other faults follow from these two.
  faults <- intersect(c("stuck", "modes"), found$faults)
  faults <- if (length(faults) > 0L) faults[1L] else found$faults
  warn_sunreg(
    "convergence", "The HMC chains did not converge: ",
    paste(vapply(faults, fault_text, "", found), collapse = "; "), ". ",
    paste(unique(vapply(faults, fault_remedy, "")), collapse = " ")
  )
}

#' One of `found$faults` as a clause
#' @param found A fit's diagnostics.
#' @noRd
fault_text <- function(fault, found) {
  fewest <- function(sizes) {
    # A parameter that is held fixed has no R-hat, and one that hardly moves may have no size.
    sizes <- replace(sizes, is.na(sizes), 0)[!is.na(found$rhat)]
    least <- which.min(sizes)
    paste0("`", names(sizes)[least], "` has ", round(sizes[[least]]), " effective draws")
  }
  switch(fault,
    stuck = "they never moved, so the draws are not from the posterior",
    modes = paste(
      "the posterior has more modes than they can weigh, as heavy tails can either fit a set of",
      "rows or dismiss it as outliers"
    ),
    rhat = {
      worst <- order(found$rhat, decreasing = TRUE, na.last = "faults" %in% names(found))[1L]
      paste0("R-hat is ", round(found$rhat[[worst]], 3L), " for `", names(found$rhat)[worst], "`")
    },
    ess = fewest(found[["ess"]]),
    ess_tail = paste(fewest(found$ess_tail), "in its tails"),
    effects = paste0(
      "`", found$worst_effect$name, "` has ", round(found$worst_effect$ess), " effective draws"
    ),
    divergent = paste(
      format_count(found$divergent), "of their", format_count(found$paths), "paths diverged"
    )
  )
}

fault_remedy <- function(fault) {
  switch(fault,
    stuck = "Leave `warmup` unset in `sun_control()`, or give a firmer prior.",
    modes = paste(
      "Check the rows with the largest residuals, or give a larger `df`. For a factor with many",
      "small levels, write `(1 | g)`."
    ),
    divergent = "Paths diverge where the posterior narrows sharply, which a firmer prior prevents.",
    paste(
      "Raise `draws`, and `warmup` in `sun_control()`. If that does not help, the data say little",
      "about that parameter: give it a firmer prior."
    )
  )
}
