# The order of a system's responses, and its cycles. R/spec-system.R describes a system.

#' Give a system its `parents` and `order`, or refuse its cycle
#' @noRd
link_system <- function(system, spec) {
  system$parents <- lapply(unname(spec$responses), function(response) {
    sort(unique(as.integer(unlist(lapply(system$uses[[response$equation]], `[[`, "parents")))))
  })
  needs <- system$parents
  # A selection decides whether its outcomes are seen.
  if (!is.null(spec$responses[[2L]]$unseen)) needs[-1L] <- lapply(needs[-1L], union, 1L)
  order <- integer()
  while (length(order) < length(needs)) {
    ready <- setdiff(which(vapply(needs, function(x) all(x %in% order), NA)), order)
    if (length(ready) == 0L) {
      return(break_cycle(system, spec, lapply(needs, setdiff, order)))
    }
    order <- c(order, ready)
  }
  system$order <- order
  system
}

#' `link_system()` without the terms that mix a response of a cycle with other variables
#'
#' Such a term often takes the response out again, as other income is the total less the wage.
#' @param needs Each response's parents among those that could not be put in order.
#' @noRd
break_cycle <- function(system, spec, needs) {
  is_mixed <- function(use) length(use$variables) > 1L && any(lengths(needs[use$parents]) > 0L)
  for (response in spec$responses[lengths(needs) > 0L]) {
    mixed <- vapply(system$uses[[response$equation]], is_mixed, NA)
    if (any(mixed)) {
      system$as_data <- c(system$as_data, system$uses[[response$equation]][mixed])
      system$uses[[response$equation]] <- system$uses[[response$equation]][!mixed]
      return(link_system(system, spec))
    }
  }
  stop_cycle(needs, system$sources)
}

#' Refuse a spec whose equations form a cycle, and warn of terms that would
#' @noRd
check_system <- function(spec) {
  terms <- names(read_system(spec)$as_data)
  if (length(terms) > 0L) {
    warn_sunreg(
      "system", quote_names(terms), " is taken as data, because as a function of a response it ",
      "would make a cycle. If it is not one, store it as a column of `data`."
    )
  }
}

stop_cycle <- function(needs, sources) {
  path <- which(lengths(needs) > 0L)[1L]
  while (!anyDuplicated(path)) path <- c(path, needs[[path[length(path)]]][1L])
  path <- path[match(path[length(path)], path):length(path)]
  names <- paste0("`", vapply(sources[path], function(source) deparse1(source$code), ""), "`")
  stop_input(
    "The equations form a cycle: ", names[1L], " depends on ",
    paste(names[-1L], collapse = ", which depends on "), ". A response can be a predictor only of ",
    "later responses. Remove one of these terms, and give each response its own formula."
  )
}
