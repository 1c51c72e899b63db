# Choice data with one row per choice. The attributes' columns are the second frame.

choice_layout <- list(frame = 1L, equation = 1L, name = "")

#' The entries of a spec for wide data
#' @param args,caller As for `model_frames()`. `args` also has the flag `sequential`.
#' @noRd
wide_parts <- function(formula, args, caller) {
  varying <- check_wide_varying(args$varying)
  formulas <- list(formula)
  if (length(varying) > 0L) {
    formulas[[2L]] <- columns_formula(unlist(varying), "varying", args, environment(formula))
  }
  labels <- vapply(names(varying), function(x) deparse1(as.name(x), backtick = TRUE), "")
  data <- model_frames(formulas, args, caller, attributes = labels)
  y <- frame_response(data$frames[[1L]])
  name <- names(data$frames[[1L]])[1L]
  offered <- c(if (NROW(args$Sigma) == nlevels(y)) levels(y), unlist(lapply(varying, names)))
  response <- class_response(y, name, unique(offered), args$reference, args$sequential)
  for (attribute in names(varying)) {
    absent <- setdiff(response$levels, names(varying[[attribute]]))
    if (length(absent) > 0L) {
      stop_input(
        "`varying` gives no column of `", attribute, "` for the class ", quote_values(absent), "."
      )
    }
  }
  list(
    data = data, layout = choice_layout, responses = only_response(response),
    attributes = names(varying), varying = lapply(varying, `[`, response$levels)
  )
}

check_wide_varying <- function(varying) {
  well_named <- function(x) all(nzchar(given_names(x))) && !anyDuplicated(names(x))
  valid <- function(columns) is.character(columns) && !anyNA(columns) && well_named(columns)
  if (length(varying) > 0L && !(well_named(varying) && all(vapply(varying, valid, NA)))) {
    stop_input(
      "For wide data, `varying` must name each attribute and each class's column, as in ",
      "`list(price = c(a = \"price_a\", b = \"price_b\"))`."
    )
  }
  varying
}

#' A one-sided formula of the `columns` that the argument `name` refers to
#' @param args The model function's `environment()`.
#' @param env Where to look for the columns that `data` lacks.
#' @noRd
columns_formula <- function(columns, name, args, env) {
  data <- data_argument(args)
  for (column in setdiff(columns, names(data))) {
    value <- if (nzchar(column)) get0(column, env)
    if (is.null(value) || !is.atomic(value)) {
      advice <- if (!is.null(data) && inherits(args$data, "dfidx")) {
        " A dfidx data frame keeps its index columns apart, so give `dfidx::unfold_idx(data)`."
      }
      stop_input(
        "`", name, "` names the column `", column, "`, which `data` does not have.", advice
      )
    }
  }
  stats::as.formula(call("~", sum_of(lapply(unique(columns), as.name))), env)
}

#' @export
choice_alternatives.sunspec_mnprobit <- function(spec, data) {
  frame <- if (length(spec$attributes) > 0L) data$frames[[2L]]
  check_finite_columns(frame)
  for (name in names(frame)) {
    x <- frame[[name]]
    if (!(is.numeric(x) || is.logical(x)) || NCOL(x) > 1L) {
      stop_expected(x, name, "a numeric column")
    }
  }
  values <- lapply(seq_along(spec$responses[[1L]]$levels), function(l) {
    columns <- lapply(spec$varying, function(names) frame[[names[[l]]]])
    matrix(as.double(unlist(columns, use.names = FALSE)), data$n)
  })
  list(values = values)
}
