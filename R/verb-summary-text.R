# The lines of text around a fit's table of coefficients.

#' The model, its call, its data and its priors
#' @noRd
fit_header <- function(fit) {
  priors <- with_decimal_mark(vapply(fit$priors, function(prior) format(prior)[1L], ""))
  dropped <- length(fit$spec$data$omitted)
  why <- if (dropped > 0L && !has_errors(fit$spec)) "or no exposure dropped" else "dropped"
  counted <- !is.list(fit$counts) && any(names(fit$counts) != "uncensored")
  c(
    fit$title,
    shorten(paste("Call:", call_text(fit$call)), 2L),
    shorten(paste0(
      "Observations: ", format_count(fit$nobs),
      if (counted) paste0(" (", format_counts(fit$counts), ")"),
      if (dropped > 0L) paste0("; ", count_of(dropped, "row"), " with missing values ", why)
    ), 2L),
    if (is.list(fit$counts)) response_counts(fit$counts),
    if (is_grouped(fit)) shorten(groups_text(fit$spec$groups), 2L),
    unlist(lapply(paste0("Prior on ", names(priors), ": ", priors, recycle0 = TRUE), shorten, 2L))
  )
}

groups_text <- function(terms) {
  sizes <- vapply(terms, function(x) paste0(x$label, ", ", count_of(x$levels, "level")), "")
  paste("Groups:", paste(unique(sizes), collapse = "; "))
}

response_counts <- function(counts, most = 6L) {
  lines <- paste0("  ", names(counts), ": ", vapply(counts, format_counts, ""))
  if (length(lines) > most) c(lines[seq_len(most - 1L)], "  ...") else lines
}

format_counts <- function(counts) enumerate(paste(format_count(counts), names(counts)), 8L)

#' A call as one line, with values that `do.call()` put in it as placeholders
#' @noRd
call_text <- function(call) {
  for (i in seq_along(call)[-1L]) {
    value <- call[[i]]
    if (!is.language(value) && (is.recursive(value) || length(value) > 5L)) {
      call[[i]] <- as.name(paste0("<", class(value)[1L], ">"))
    }
  }
  paste(trimws(deparse(call, 500L, backtick = TRUE, nlines = 2L)), collapse = " ")
}

wrap_lines <- function(text) strwrap(printable(text), getOption("width"), exdent = 2L)

#' Wrap `text` to at most `most` lines
#' @noRd
shorten <- function(text, most) {
  lines <- wrap_lines(text)
  if (length(lines) <= most) {
    return(lines)
  }
  c(lines[seq_len(most - 1L)], paste(strtrim(lines[most], getOption("width") - 5L), "..."))
}

#' The method, how it went, and the evidence
#' @noRd
fit_footer <- function(fit) {
  with_decimal_mark(c(
    paste0("Method: ", paste(c(method_text(fit), diagnostics_text(fit)), collapse = "; "), "."),
    if (is_fallback(fit)) {
      c(paste("It was chosen because", declined_text(fit)), quick_check_text(fit))
    },
    expansion_text(fit),
    if (!is.null(fit_hyper(fit))) hyper_text(fit),
    tiny_groups_text(fit),
    if (!is.null(fit$diagnostics$separated)) {
      paste0("Only the prior bounds ", quote_names(fit$diagnostics$separated, 4L), ".")
    },
    format(fit_evidence(fit))
  ))
}

#' That the chains sampled an expansion, and its error, or `NULL` if they used every row
#' @noRd
expansion_text <- function(fit) {
  error <- fit$diagnostics[["expansion"]][["error"]]
  if (!is.null(error)) {
    paste0(
      if (is_grouped(fit)) "Each level's effects were integrated out by quadrature. ",
      "The chains sampled a cubic expansion of most rows' likelihood, which is an approximation. ",
      "Fresh draws measure its error as under ", format(max(ceiling(1000 * error), 1) / 1000),
      " posterior sds. `sun_control(expand = FALSE)` samples every row."
    )
  }
}

method_text <- function(fit) {
  draws <- format_count(draw_count(fit_posterior(fit)))
  sampler <- c(
    gaussian = "normal posterior", tilting = "minimax tilting", envelope = "radial envelope",
    `albert-chib` = "Albert-Chib", `holmes-held` = "Holmes-Held", horseshoe = "horseshoe sampler"
  )[fit$algorithm]
  sampler <- if (!is.na(sampler)) paste0(" (", sampler, ")")
  text <- switch(fit$method,
    iid = paste0(draws, if (fit$exact) " exact", " independent draws", sampler),
    hmc = paste0(
      draws, " draws by Hamiltonian Monte Carlo in ", count_of(chain_count(fit), "chain"), sampler
    ),
    gibbs = paste0(draws, " Gibbs draws in ", count_of(chain_count(fit), "chain"), sampler),
    ep = "expectation propagation, an approximation",
    mf = "mean-field variational Bayes, an approximation that understates uncertainty",
    pfm = "partially factorised variational Bayes, an approximation"
  )
  paste0("\"", fit$method, "\", ", text)
}

diagnostics_text <- function(fit) {
  found <- fit$diagnostics
  status <- if (isFALSE(found$converged)) "NOT CONVERGED" else "converged"
  # A parameter that is held fixed has no R-hat.
  extreme <- function(x, f) f(x, na.rm = !all(is.na(x)))
  switch(fit$method,
    iid = c(
      if (isTRUE(found$acceptance < 1)) paste("acceptance", signif(found$acceptance, 2L)),
      if (isFALSE(found$converged)) status
    ),
    hmc = ,
    gibbs = paste0(
      status, ", largest R-hat ", sprintf("%.3f", extreme(found$rhat, max)),
      ", least effective sample size ", format_count(round(extreme(found[["ess"]], min)))
    ),
    paste(
      c(
        status,
        if (isTRUE(found$iterations > 0)) paste("in", count_of(found$iterations, "iteration"))
      ),
      collapse = " "
    )
  )
}

#' How the other unknowns were treated, and which part of that is approximate
#' @noRd
hyper_text <- function(fit) {
  names <- other_parameters(fit, "name")
  cuts <- cutpoint_count(fit$spec)
  error <- if (length(names) + max(cuts - 1L, 0L) == 1L) " (error under 0.005 sds)"
  names <- enumerate(c(if (cuts > 0L) "the cutpoints' gaps", names), 3L)
  weights <- if (fit$algorithm == "gaussian") {
    "the normal model's evidence"
  } else if (fit$exact) {
    "the exact sampler's evidence"
  } else {
    "approximate evidence"
  }
  hyper <- fit_hyper(fit)
  switch(hyper$integration,
    grid = paste0(
      "Integrated over ", names, " on a grid", error, ", weighted by ", weights, "."
    ),
    importance = paste0(
      "Integrated over ", names, " approximately, on ",
      count_of(round(hyper[["ess"]] %||% length(hyper$weights)), "effective node"),
      " weighted by ", weights, "."
    ),
    curvature = paste0(
      "Integrated over ", names, " by a normal approximation, at the peak of ", weights, "."
    ),
    mode = paste0(
      "Fixed ", names,
      " where the evidence is largest (empirical Bayes), ",
      "so intervals leave out that uncertainty."
    ),
    chain = paste0("Updated ", names, " in the chain.")
  )
}
