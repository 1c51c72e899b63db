# The cutpoints of a spec's ordered responses (R/family-ordinal.R): their numbers, their names and
# the intercept that holds their location.

ordered_responses <- function(spec) responses_with(spec[["responses"]], "has_cutpoints")

#' A model frame whose design has an intercept, which the cutpoints' location needs
#' @noRd
with_intercept <- function(frame) {
  attr(attr(frame, "terms"), "intercept") <- 1L
  frame
}

#' The frame set `data` with an intercept in the frames of the ordered `responses`
#' @param frames For each response, the number or name of the frame of its coefficients.
#' @noRd
with_ordinal_intercepts <- function(data, responses, frames) {
  ordered <- family_field(responses, "has_cutpoints")
  for (j in unique(frames[ordered])) {
    if (attr(attr(data$frames[[j]], "terms"), "intercept") == 1L) next
    if (j %in% frames[!ordered]) {
      stop_input(
        "An ordered response needs an intercept for its cutpoints, but shares a formula without ",
        "one. ", if (is.character(j)) "Give `mean = ~ 1`." else "Give each response its own."
      )
    }
    data$frames[[j]] <- with_intercept(data$frames[[j]])
  }
  data
}

#' A spec's responses, with the `cuts` and `intercept` of the ordered ones
#' @param located Whether a coefficient holds the cutpoints' location.
#' @noRd
number_cutpoints <- function(responses, columns, located) {
  last <- 0L
  for (j in which(family_field(responses, "has_cutpoints"))) {
    count <- length(responses[[j]]$levels) - 1L
    responses[[j]]$cuts <- if (count > 1L) last + seq_len(count) else 0L
    last <- max(last, responses[[j]]$cuts)
    if (located) responses[[j]]$intercept <- columns[[responses[[j]]$latents]][1L]
  }
  responses
}

#' The length of the backend's d
#' @noRd
cutpoint_count <- function(spec) {
  count <- 0L
  for (response in spec[["responses"]]) count <- max(count, response[["cuts"]])
  count
}

cutpoint_names <- function(response, alone) {
  levels <- response$levels
  paste0(if (!alone) paste0(response$name, ":"), levels[-length(levels)], "|", levels[-1L])
}

#' A spec's `view`, or `NULL` if the user sees the backend's coefficients
#' @noRd
coefficient_view <- function(spec) {
  ordered <- ordered_responses(spec)
  if (length(ordered) == 0L && is.null(spec[["groups"]])) {
    return(NULL)
  }
  view <- list(size = length(spec$names), cut = integer(), intercept = integer())
  names <- character()
  for (response in ordered) {
    intercept <- response[["intercept"]] %||% 0L
    if (intercept == 0L && length(response$levels) == 2L) next
    view$cut <- c(view$cut, response$cuts)
    view$intercept <- c(view$intercept, rep(intercept, length(response$cuts)))
    names <- c(names, cutpoint_names(response, is_single(spec)))
  }
  view$kept <- setdiff(seq_len(view$size), view$intercept)
  view$names <- c(spec$names[view$kept], names)
  view
}
