# The user's `re.form`, which says which random effects keep their fitted levels. It may name whole
# terms, or some of a term's effects, as `~ (1 | g)` does for `(x || g)`.

#' A query that uses the levels of only those effects that the user's `re.form` keeps
#'
#' For a term that keeps some, the query has the numbers of the others in `zeroed` or `redrawn`.
#' @param form,alias The user's `re.form` and `re_formula`.
#' @param use What becomes of the other effects: `"none"` or `"fresh"`, as in R/query-groups.R.
#' @noRd
with_re_form <- function(fit, query, form, alias = NULL, use = "none") {
  if (!is.null(form) && !is.null(alias)) stop_input("Give only one of `re.form` and `re_formula`.")
  form <- form %||% alias
  if (is.null(form)) {
    return(query)
  }
  fitted <- lapply(stats::setNames(nm = names(fit$spec[["groups"]])), effect_keys, fit$spec)
  kept <- kept_effects(form, unlist(fitted))
  for (key in names(fitted)) {
    others <- which(!fitted[[key]] %in% kept)
    if (length(others) == length(fitted[[key]])) {
      query <- with_term_use(query, use, key)
    } else if (length(others) > 0L) {
      query[[if (use == "none") "zeroed" else "redrawn"]][[key]] <- others
    }
  }
  query
}

#' The keys, as from `effect_keys()`, that a `re.form` other than `NULL` names among the `fitted`
#' @noRd
kept_effects <- function(form, fitted) {
  if (is.atomic(form) && isTRUE(is.na(form))) {
    return(character())
  }
  parts <- if (inherits(form, "formula")) split_bars(call("(", form[[length(form)]]))
  if (is.null(parts) || length(all.vars(parts$fixed)) > 0L) {
    stop_expected(form, "re.form", "NULL, NA or a formula of grouping terms such as `~ (1 | g)`")
  }
  terms <- unlist(lapply(parts$bars, bar_terms, baseenv(), NULL), recursive = FALSE)
  unlist(lapply(terms, function(term) {
    slopes <- if (!is.null(term[["frame"]])) term_keys(stats::terms(term$frame))
    keys <- paste(c(if (term$intercept) "1", slopes), "|", factor_key(term$label))
    if (!all(keys %in% fitted)) {
      stop_input("`re.form` has `(", deparse1(term$written[[1L]]), ")`, which the fit does not.")
    }
    keys
  }))
}

#' Text for each term of `terms` that is the same for `a:b` and `b:a`
#' @noRd
term_keys <- function(terms) factor_key(vapply(term_codes(terms), deparse1, "", backtick = TRUE))

#' For each effect of a spec's term called `key`, text that names its predictor and its factor
#'
#' The text is made from code at each call, so that it follows R's options as `re.form`'s does.
#' @noRd
effect_keys <- function(key, spec) {
  term <- spec$groups[[key]]
  equation <- term$equation
  own <- if (is.null(equation[["terms"]])) "1" else c("1", term_keys(equation$terms))
  own <- own[(equation[["assign"]] %||% 0L) + 1L]
  shared <- if (inherits(spec, "sunspec_long")) {
    term_keys(spec$varying$terms)[spec$varying$assign[-1L]]
  } else {
    vapply(spec[["attributes"]], function(x) deparse1(as.name(x), backtick = TRUE), "")
  }
  effects <- c(rep_len(own, length(term$names) - length(term$attributes)), shared[term$attributes])
  ids <- attr(attr(spec$data$groups[[key]][["ids"]], "terms"), "variables")
  label <- if (is.null(ids)) term$label else vapply(as.list(ids)[-1L], deparse1, "")
  paste(effects, "|", factor_key(paste(label, collapse = ":")))
}

#' A query whose draws of its `redrawn` effects are new ones from the population of levels
#'
#' They are drawn given the effects that each level keeps. If e is N(0, C), and b holds the kept
#' effects k, then e + C[, k] C[k, k]^-1 (b - e[k]) has that law.
#' @noRd
with_redrawn_effects <- function(fit, query) {
  seed <- query$seed
  drawn <- vector("list", length(query$uses))
  for (key in names(query$redrawn)) {
    query <- with_draws(fit, query)
    number <- match(key, names(fit$spec$groups))
    effects <- all_level_draws(fit, query, number)[[1L]]
    kept <- -query$redrawn[[key]]
    redraw <- function(i) {
      cov <- term_covariance(fit$spec, number, query$posterior$hyper$draws[i, ])
      axes <- eigen(cov, symmetric = TRUE)
      normals <- matrix(stats::rnorm(ncol(effects)), nrow(cov))
      new <- axes$vectors %*% (sqrt(pmax(axes$values, 0)) * normals)
      gaps <- (matrix(effects[i, ], nrow(cov)) - new)[kept, , drop = FALSE]
      c(new + cov[, kept, drop = FALSE] %*% solve(cov[kept, kept, drop = FALSE], gaps, tol = 0))
    }
    seed <- with_seed(seed, sample.int(.Machine$integer.max, 2L)[2L])
    redrawn <- with_seed(seed, vapply(seq_len(nrow(effects)), redraw, effects[1L, ]))
    drawn[[number]] <- t(redrawn)
  }
  query$redrawn_effects <- drawn
  query
}
