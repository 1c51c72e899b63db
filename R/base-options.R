# R's options change how it writes numbers, and so the levels of `factor(x)` and `cut(x, ...)`. The
# environment of a fitted term records them, and the term is always evaluated under those.

#' The environment `env`, which a fit owns, marked with the present options
#' @noRd
record_options <- function(env) {
  env$.term_options <- options("scipen", "OutDec", "digits")
  env
}

#' `eval()`, under the options that `env` records, if any
#' @noRd
eval_term <- function(code, data, env) {
  recorded <- env[[".term_options"]]
  if (length(recorded) > 0L) {
    old <- options(recorded)
    on.exit(options(old))
  }
  eval(code, data, env)
}

#' `terms` whose variables are the names of their model frame's columns
#'
#' `model.matrix()` finds a column by writing its variable as text. The text of `I(x / 1e5)` depends
#' on `scipen`, and that of a name does not.
#' @noRd
named_terms <- function(terms, frame) {
  count <- length(attr(terms, "variables")) - 1L
  attr(terms, "variables") <- as.call(lapply(c("list", names(frame)[seq_len(count)]), as.name))
  terms
}
