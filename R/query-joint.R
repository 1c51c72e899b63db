# Draws at new inputs, times and levels, which are joint over all the rows and queries of a verb.
#
# The backend fixes a process's path, the states' future steps and a level's effects by the seed and
# the draw's number, so separate queries agree of themselves. What is left to R is here.

#' A query for a verb that gives or summarises predictions under each draw
#'
#' A new level then has one draw of its effects, where a mean or a likelihood averages over them.
#' @noRd
with_joint_draws <- function(query) replace(query, "joint", TRUE)

#' A function like `f(fit, query, data)` that collects the joint draws of `f` from its chunks
#' @noRd
joint_draws <- function(f) {
  function(fit, query, data) {
    sets <- with_joint_inputs(fit$spec, c(query$alongside, list(data)))
    collect_draws(fit, with_joint_draws(query), sets[[length(sets)]], f)
  }
}
