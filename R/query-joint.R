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
