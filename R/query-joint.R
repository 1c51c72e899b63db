# Draws at new inputs, times and levels, which are joint over all the rows and queries of a verb.
#
# The backend fixes a process's path, the states' future steps and a level's effects by the seed and
# the draw's number, so separate queries agree of themselves. What is left to R is here.

#' A fit for a verb that gives or summarises predictions under each draw
#'
#' A new level then has one draw of its effects, where a mean or a likelihood averages over them.
#' @param sets The sets of observations whose draws must be joint.
#' @noRd
with_joint_draws <- function(fit, sets = list()) {
  fit$is_joint <- TRUE
  if (length(sets) > 0L) with_joint_inputs(fit, sets) else fit
}

#' A function of a fit and observations that collects the joint draws of `f(fit, data)`
#' @noRd
joint_draws <- function(f) {
  function(fit, data) collect_draws(with_joint_draws(fit, list(data)), data, f)
}

#' Units in which new levels are missing ones, so that the backend averages over their effects
#' @noRd
with_averaged_levels <- function(units, spec) {
  for (j in seq_along(units[["groups"]])) {
    level <- units$groups[[j]]$level
    units$groups[[j]]$level <- level * (level <= spec$groups[[j]]$levels)
  }
  units
}

#' Numbers from 1 to about 2^29 for new levels, which depend on their labels and not on their order
#'
#' A level's effects are drawn from its number, so it gets the same ones in every call.
#' @param ids The grouping factor's variables, in the rows whose levels are new.
#' @noRd
new_level_numbers <- function(ids) {
  first <- first_equal_row(do.call(cbind, lapply(unname(ids), function(x) match(x, x))))
  distinct <- unique(first)
  labels <- do.call(paste, c(lapply(unname(ids), function(x) id_text(x[distinct])), sep = "\r"))
  bytes <- lapply(enc2utf8(labels), charToRaw)
  sizes <- lengths(bytes)
  bytes <- as.integer(unlist(bytes))
  before <- cumsum(sizes) - sizes
  # A polynomial hash, whose products are exact in double precision.
  numbers <- rep(1, length(labels))
  for (place in seq_len(max(sizes, 0L))) {
    long <- which(sizes >= place)
    numbers[long] <- (numbers[long] * 48271 + bytes[before[long] + place]) %% 536870909
  }
  while (anyDuplicated(numbers)) numbers <- numbers + duplicated(numbers)
  as.integer(numbers + 1)[match(first, distinct)]
}

#' A fit whose draws are joint over both sides of a comparison that marginaleffects is making
#'
#' It predicts the sides in separate calls, and shows each call only its own. A user's kernel needs
#' both, so they are read from the function that holds them.
#' @param newdata The rows of this call, which have a `term` if they are one side.
#' @noRd
with_both_sides <- function(fit, newdata) {
  if (is.null(fit$spec[["points"]]) || !"term" %in% names(newdata)) {
    return(fit)
  }
  for (frame in rev(sys.frames())) {
    if (environmentName(topenv(frame)) != "marginaleffects") next
    sides <- mget(c("lo", "hi"), frame, ifnotfound = list(NULL))
    if (all(vapply(sides, is.data.frame, NA))) {
      return(with_joint_inputs(fit, lapply(sides, function(x) model_data(fit, as.data.frame(x)))))
    }
  }
  stop_input(
    "Under a kernel function of your own, the two sides of a comparison must be drawn together. ",
    "Use `average_effects()`, or give both sides' rows to one call of `posterior_epred()`."
  )
}
