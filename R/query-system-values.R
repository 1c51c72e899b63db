# Working out a system's terms from given values of its responses. R/spec-system.R describes a
# system.

#' A spec's system, less the terms that cannot be worked out from the responses, with a warning
#' @return The system. Its discrete `sources` have a fitted row for each class as `examples`, and
#'   `kept` names the variables of those terms.
#' @noRd
usable_system <- function(spec) {
  system <- read_system(spec)
  if (is.null(system)) {
    return(NULL)
  }
  recorded <- recorded_parents(spec, system, spec$data, unique(unlist(system$parents)))
  for (k in which(lengths(recorded) > 0L)) {
    codes <- response_codes(spec$responses[[k]])
    if (!is.null(codes)) {
      shown <- replace(recorded[[k]], missing_values(system$sources[[k]]$values), NA)
      system$sources[[k]]$examples <- match(codes, shown)
    }
  }
  before <- c(unlist(system$uses, recursive = FALSE), system$as_data)
  system$uses <- lapply(system$uses, function(uses) {
    usable <- vapply(uses, function(use) {
      known <- !missing_rows(recorded[use$parents]) & rep(TRUE, spec$data$n)
      again <- tryCatch(
        system_column(spec, system, use, spec$data$variables, recorded),
        sunreg_error = function(error) NULL
      )
      !is.null(again) && same_values(take_rows(again, known), take_rows(use$values, known), TRUE)
    }, NA)
    if (!all(usable)) {
      warn_sunreg(
        "system", quote_names(names(uses)[!usable]), " cannot be worked out from the response ",
        "that it shares a variable with, so it keeps its values in the data."
      )
    }
    uses[usable]
  })
  dropped <- before[!names(before) %in% unlist(lapply(system$uses, names))]
  system$kept <- unlist(lapply(dropped, `[[`, "variables"))
  if (any(lengths(system$uses) > 0L)) link_system(system, spec)
}

#' The values of the responses numbered `which` in the variables of `data`
#' @return A list with a place for each response, coded as by `model_simulate()`.
#' @noRd
recorded_parents <- function(spec, system, data, which) {
  values <- vector("list", length(spec$responses))
  values[which] <- lapply(which, function(k) {
    response <- spec$responses[[k]]
    source <- system$sources[[k]]
    y <- take_column(evaluate_column(source, data$variables), source)
    family_of(response)$encode(response, y)
  })
  values
}

#' One of a system's `uses`, where responses have `values` as from `recorded_parents()`
#' @noRd
system_column <- function(spec, system, use, variables, values) {
  variables <- as.list(variables)
  for (k in intersect(use$parents, which(lengths(values) > 0L))) {
    source <- system$sources[[k]]
    value <- values[[k]]
    rows <- source$examples[match(value, response_codes(spec$responses[[k]]))]
    if (!is.null(rows)) value <- source$values[rows]
    if (!is.null(source$column)) {
      variables[[source$variable]][, source$column] <- value
      next
    }
    name <- paste0(".response", k)
    use$code <- swap_code(use$code, source$code, as.name(name))
    variables[[name]] <- value
    if (source$variable %in% free_variables(use$code)) {
      variables[[source$variable]] <- if (is.null(rows)) {
        solve_response(source$code, value, source, variables)
      } else {
        take_rows(spec$data$variables[[source$variable]], rows)
      }
    }
  }
  evaluate_column(use, variables)
}

#' The variable of a `source` at which `code`, a part of its own, has the `value`
#' @noRd
solve_response <- function(code, value, source, variables) {
  if (is.name(code)) {
    return(value)
  }
  parts <- as.list(code)[-1L]
  inner <- which(vapply(parts, function(part) source$variable %in% all.vars(part), NA))
  others <- lapply(parts[-inner], eval, variables, source$env)
  other <- if (length(others) > 0L) others[[1L]]
  first <- identical(unname(inner), 1L)
  solved <- switch(if (length(inner) == 1L) called_name(code) else "",
    `(` = , I = , as.numeric = , pmin = , pmax = value,
    log = (other %||% exp(1))^value, log10 = 10^value, log2 = 2^value, log1p = expm1(value),
    sqrt = value^2, asinh = sinh(value), qlogis = stats::plogis(value),
    scale = value * (others[["scale"]] %||% 1) + (others[["center"]] %||% 0),
    `+` = value - (other %||% 0), `*` = value / other,
    `-` = if (first && !is.null(other)) value + other else (other %||% 0) - value,
    `/` = if (first) value * other else other / value,
    `^` = if (first) value^(1 / other)
  )
  if (is.null(solved)) stop_input("Cannot solve `", deparse1(code), "` for its variable.")
  solve_response(parts[[inner]], solved, source, variables)
}

#' Equation `j`'s `frame` where responses have `values`, with `NA` for what the fit cannot take
#' @noRd
system_frame <- function(spec, system, j, frame, variables, values) {
  for (name in names(system$uses[[j]])) {
    use <- system$uses[[j]][[name]]
    if (all(lengths(values[use$parents]) == 0L)) next
    column <- system_column(spec, system, use, variables, values)
    levels <- spec$equations[[j]]$xlevels[[name]]
    column[if (is.null(levels)) !is.finite(column) else !column %in% levels] <- NA
    frame[[name]] <- column
  }
  frame
}

#' `newdata` with a stand-in for each of the responses numbered `which`
#' @noRd
fill_parents <- function(spec, system, newdata, which) {
  newdata <- plain_data(newdata, "newdata")
  if (!is.list(newdata)) {
    return(newdata)
  }
  n <- if (is.data.frame(newdata)) nrow(newdata) else max(vapply(newdata, NROW, 0L), 0L)
  for (name in setdiff(parent_variables(system, which), system$kept)) {
    fitted <- spec$data$variables[[name]]
    uses <- Filter(function(use) name %in% use$variables, unlist(system$uses, recursive = FALSE))
    row <- which.min(missing_rows(c(list(fitted), lapply(uses, `[[`, "values"))))
    newdata[[name]] <- take_rows(fitted, rep(row, n))
  }
  newdata
}

parent_variables <- function(system, which) {
  names <- vapply(system$sources[which], `[[`, "", "variable")
  unique(names[!is.na(names)])
}
