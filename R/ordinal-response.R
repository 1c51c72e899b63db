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
