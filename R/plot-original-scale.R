# Panels of predictions for a response such as `log(y)`, on the scale of `y`.

#' The `undo_logarithm()` of each response that is a logarithm, by the response's name
#' @noRd
original_scales <- function(fit) {
  spec_frames(fit$spec)
  numeric <- Filter(has_identity_link, fit$spec$responses)
  inverses <- lapply(numeric, function(response) undo_logarithm(response_code(fit$spec, response)))
  names(inverses) <- vapply(numeric, `[[`, "", "name")
  inverses <- inverses[lengths(inverses) > 0L]
  if (length(inverses) == 0L) {
    stop_input(
      "`scale = \"original\"` needs a response written with `log()`, `log2()`, `log10()` or ",
      "`log1p()`, as in `log(y + 1) ~ x`."
    )
  }
  inverses
}

#' How to undo the logarithm in the `code` of a response, which may be censored around it
#' @return A list with the `inverse` function and the axis's `label`, or `NULL` for other code.
#' @noRd
undo_logarithm <- function(code) {
  code <- uncensored_code(code)
  if (length(code) < 2L) {
    return(NULL)
  }
  name <- called_name(code)
  arguments <- as.list(code)[-1L]
  base <- switch(name, log = , log1p = exp(1), log2 = 2, log10 = 10)
  if (name == "log" && length(arguments) == 2L) base <- arguments[[2L]]
  if (!is_number(base) || base <= 1) {
    return(NULL)
  }
  inner <- split_constant(without_parentheses(arguments[[1L]]))
  shift <- inner$constant + (name == "log1p")
  meaning <- if (shift == 0) "geometric mean" else "back-transformed mean"
  list(inverse = function(x) base^x - shift, label = paste0(deparse1(inner$code), ": ", meaning))
}

#' An expression such as `y + 1` as its `constant`, which may be zero, and the other `code`
#' @noRd
split_constant <- function(code) {
  parts <- if (called_name(code) == "+" && length(code) == 3L) as.list(code)[-1L]
  k <- Position(is_number, parts)
  if (is.na(k)) list(code = code, constant = 0) else list(code = parts[[-k]], constant = parts[[k]])
}

#' A panel of `effect_panels()`, on its original scale if its response is among `inverses`
#' @noRd
on_original_scale <- function(panel, inverses) {
  undo <- inverses[[attr(panel, "response")]]
  if (!is.null(undo)) {
    for (name in c("estimate", "lower", "upper")) panel[[name]] <- undo$inverse(panel[[name]])
    attr(panel, "points")$y <- undo$inverse(attr(panel, "points")$y)
    attr(panel, "ylab") <- undo$label
  }
  panel
}
