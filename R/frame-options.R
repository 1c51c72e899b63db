# R's options change how it writes numbers, and so the levels of `factor(x)` and `cut(x, ...)`. The
# environment of a fitted term records them, and the term is always evaluated under those.

#' The environment `env`, which a fit owns, marked with a list of options
#' @noRd
record_options <- function(env, values = options("scipen", "OutDec", "digits")) {
  env$.term_options <- values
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

#' A term of R/frame-probe.R whose environment has options under which it gives its fitted levels
#'
#' A fit that recorded none is tried under the present ones, and then under the common ones.
#' @param fitted The fitted frame set.
#' @noRd
with_term_options <- function(term, fitted) {
  recorded <- !is.null(term$env[[".term_options"]])
  if (recorded || !is.call(term$code) || !is_categorical(term$values)) {
    return(term)
  }
  rows <- which(!duplicated(term$values))
  inputs <- slice_frame(term_inputs(term$code, fitted), rows)
  common <- Map(list, scipen = c(0, 999, 0, 999), OutDec = c(".", ".", ",", ","), digits = 7L)
  for (values in c(list(list()), common)) {
    env <- record_options(new.env(parent = term$env), values)
    if (same_values(try_code(term$code, inputs, env), take_rows(term$values, rows), gaps = TRUE)) {
      term$env <- env
      break
    }
  }
  term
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
