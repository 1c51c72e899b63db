# The transformation in a response such as `Surv(log(time), status)`, for the packages that undo it.
# They search the text of the left side, where a censored, binary or joint one misleads them.

#' The `code` of a response without the calls that only censor or protect it
#' @noRd
uncensored_code <- function(code) {
  if (!called_name(code) %in% c("(", "I", "Surv", "pmin", "pmax")) {
    return(code)
  }
  # The response is the first argument with a variable in it. A limit may be a logarithm too.
  arguments <- as.list(code)[-1L]
  uncensored_code(arguments[["time"]] %||% Find(function(x) length(all.vars(x)) > 0L, arguments))
}

#' The code of the number whose mean a fit predicts, such as `log(time)`
#' @return `NULL` if it predicts probabilities, several responses on different scales, or for
#'   ggeffects a parameter.
#' @noRd
predicted_code <- function(fit) {
  responses <- if (!ggeffects_asks_dpar()) outcome_responses(fit)
  if (length(responses) == 0L || !all(vapply(responses, has_identity_link, NA))) {
    return(NULL)
  }
  codes <- unique(lapply(unname(responses), function(response) {
    uncensored_code(response_code(fit$spec, response))
  }))
  if (length(codes) == 1L) codes[[1L]]
}

#' The code of one of a spec's responses, or `NULL` if it is a column of a matrix variable
#' @noRd
response_code <- function(spec, response) {
  code <- attr(spec_frames(spec)[[response$frame]], "terms")[[2L]]
  if (is.null(response$column)) {
    return(code)
  }
  if (called_name(code) == "cbind") code[[response$column + 1L]]
}

#' The method of `insight::find_transformation()`, which is a generic only in later versions
#' @noRd
insight_transformation <- function(x, ...) {
  check_dots_idle(..., .usual = list(include_all = FALSE))
  fit <- check_fit(x, "x")
  code <- predicted_code(fit)
  if (is.null(code) || is.name(code)) {
    return("identity")
  }
  if (is_invertible(code)) insight::find_transformation(deparse1(code))
}

#' Is `code` one of the transformations that insight reads, and not merely code that contains one?
#' @noRd
is_invertible <- function(code) {
  functions <- c("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt")
  if (called_name(code) %in% functions) {
    inner <- intersect(all.names(code[[2L]]), functions)
    return(length(inner) == 0L || all(c(called_name(code), called_name(code[[2L]])) == "log"))
  }
  called_name(code) %in% c("/", "^") && length(all.vars(code)) == 1L &&
    !any(all.names(code) %in% functions)
}

#' Was the function of ggeffects that is running asked for a parameter, and not for the response?
#' @noRd
ggeffects_asks_dpar <- function() {
  frame <- running_frame("ggeffects", function(f) has_formals(f, c("terms", "condition", "...")))
  !is.null(frame) && !means_response(eval(quote(list(...)), frame)[["dpar"]])
}
