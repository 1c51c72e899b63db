#' Print, tidy and plot average effects
#'
#' Methods for the result of [average_effects()]. The plot shows each effect with its interval, in a
#' colour for each group of `by`, or without those for each class or response. An effect that would
#' be too small to see is magnified, as in the [plot of coefficients][plot.sunfit].
#'
#' @param x,object,model A result of [average_effects()], or some of its rows.
#' @param digits A whole number of significant digits.
#' @param conf.int `FALSE` to leave out the intervals.
#' @param conf.level `NULL`, or the `level` with which `x` was made.
#' @param ci That `level`, or `NULL` to leave out the intervals.
#' @param ... For `plot()`, named graphical arguments such as `main` or `xlim`. Otherwise an
#'   argument that would change the result is an error.
#' @return `tidy()`: the table with broom's names `std.error`, `conf.low` and `conf.high`, as a
#'   tibble if that package is installed. `model_parameters()`: the same with the names of package
#'   parameters. `nobs()` and `glance()`: the number of observations that were averaged over, in all
#'   groups of `by`. The others return `x` invisibly.
#' @examples
#' fit <- probit_sun(case ~ spontaneous + induced + education, infert, method = "ep", draws = 500)
#' effects <- average_effects(fit, terms = c("spontaneous", "induced"), by = "education")
#' plot(effects)
#' if (requireNamespace("generics", quietly = TRUE)) generics::tidy(effects)
#' @name sun_effects
NULL

#' @rdname sun_effects
#' @export
print.sun_effects <- function(x, digits = 3, ...) {
  check_dots_idle(..., .idle = c(print_arguments, "row.names"))
  if (!is.null(attr(x, "scale"))) {
    writeLines(wrap_lines(paste0(
      "Average effects on the ", attr(x, "scale"), " (type = \"", attr(x, "type"), "\"), with ",
      format(100 * attr(x, "level")), "% credible intervals:"
    )))
  }
  print.data.frame(x, digits = digits, row.names = FALSE)
  if (!is.null(attr(x, "notes"))) writeLines(wrap_lines(attr(x, "notes")))
  invisible(x)
}

#' @rdname sun_effects
#' @export
nobs.sun_effects <- function(object, ...) {
  check_dots_idle(...)
  attr(object, "nobs") %||% NA_integer_
}

#' @rdname sun_effects
#' @export
plot.sun_effects <- function(x, ...) {
  style <- check_style(...)
  summaries <- c("estimate", "sd", "lower", "upper")
  if (nrow(x) == 0L || !all(c("term", summaries[-2L]) %in% names(x))) {
    stop_input("`x` must have a row, and the columns `term`, `estimate`, `lower` and `upper`.")
  }
  keys <- as.list(x)[setdiff(names(x), c("term", summaries))]
  outcome <- names(keys) %in% c("class", "response")
  coloured <- if (all(outcome)) outcome else !outcome
  joined <- function(columns) do.call(paste, c(unname(columns), sep = ", "))
  rows <- data.frame(as.list(x)[summaries[-2L]], label = joined(c(list(x$term), keys[!coloured])))
  if (any(coloured)) rows$series <- joined(keys[coloured])
  level <- if (!is.null(attr(x, "level"))) paste0(format(100 * attr(x, "level")), "% ")
  scale <- if (!is.null(attr(x, "scale"))) paste(" on the", attr(x, "scale"))
  draw_intervals(
    rows, style, xlab = paste0("Average effect", scale, ", with ", level, "intervals"),
    legend = toString(names(keys)[coloured]), unit = x$term
  )
  invisible(x)
}
