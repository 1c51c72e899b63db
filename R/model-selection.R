#' Bayesian sample-selection models
#'
#' Fits tobit models of types II to V, in which one equation decides which outcome is seen. The
#' errors of the selection and of an outcome are correlated.
#'
#' | `selection`'s response | One outcome | Two outcomes |
#' | --- | --- | --- |
#' | Binary | Type II (Heckman's) | Type V (switching) |
#' | Censored at zero | Type III | Type IV |
#'
#' A numeric selection response with more than two values counts as censored, and cannot be
#' negative. An outcome is Gaussian or binary. It is read only in the rows that show it, so
#' elsewhere it and its predictors may be `NA`. A selected row that lacks the outcome, or one of its
#' predictors, still informs the selection. A row is dropped only if it lacks a variable of
#' `selection`. The coefficients are
#' `"selection:x"`, then `"outcome:x"`, or `"outcome0:x"` and `"outcome1:x"`.
#'
#' Record an unselected row as `FALSE` or 0. A selection with many `NA`s and hardly any such rows is
#' refused, since its `NA`s may be the unselected. If they are unknown, drop them with `subset`.
#'
#' @section Identification:
#' In an estimated `Sigma`, the error variance of a binary selection or outcome is 1. Two outcomes
#' are never seen together, so they are taken as independent given the selection's error. Type II's
#' other parameters are `sigma` and `rho`, or `rho` alone for a binary outcome; where there are
#' several, they are named as in [mv_sun()].
#'
#' The correlation is best identified when some predictor affects the selection but not the
#' outcome. One that is poorly identified, or near -1 or 1, gets a warning.
#'
#' @section Predictions:
#' With two outcomes, `"response"`, `"uncensored"` and `"link"` have a column for each.
#'
#' | `type` | Gives |
#' | --- | --- |
#' | `"response"`, `"uncensored"` | The outcome's mean or probability, given that it is shown |
#' | `"link"` | The outcome's \eqn{x'\beta}, without regard to selection |
#' | `"selection"` | The probability that the selection is positive |
#' | `"censored"` | The probability that it is zero |
#' | `"class"` | Whether a positive selection is the likelier |
#'
#' Residuals are the outcome's. [simulate()][simulate.sunfit] gives the selection and the outcomes,
#' with `NA` for an outcome that would not be seen.
#'
#' @inheritParams tobit_sun
#' @param selection A formula whose response is binary, or numeric and censored at zero.
#' @param outcome A formula for the outcome that is seen where the selection is positive. Or a list
#'   of two: for the outcome seen where it is zero, and for the one seen where it is positive.
#' @param Sigma The covariance of the errors of the selection and then of each outcome: a known
#'   matrix, [prior_lkj()], or `NULL` for `prior_lkj()`'s defaults.
#' @param skew The known shapes of skew-normal errors, as `alpha` in `sn::dmsn()`: one number, or
#'   one for each equation.
#' @param offset A number for each row, added to the outcome's linear predictor. `offset()` works
#'   in each formula.
#' @param family `"gaussian"` or `"probit"`, for all outcomes or for each. `NULL` is `"probit"` for
#'   a logical, text or factor outcome, for zeros and ones, and for any other two numbers in ten
#'   rows or more. They are coded as in [probit_sun()]. Other numbers are `"gaussian"`.
#' @return A [sunfit].
#' @seealso [tobit_sun()] for the methods.
#' @examples
#' if (requireNamespace("AER", quietly = TRUE)) {
#'   data("PSID1976", package = "AER")
#'   fit <- selection_sun(participation ~ age + youngkids + education + experience,
#'                        log(wage) ~ education + experience, PSID1976, method = "ep")
#'   print(summary(fit))
#'   predict(fit, PSID1976[1:3, ], type = "selection")
#'
#'   # A binary outcome: full-time work, among those who work
#'   selection_sun(participation ~ age + youngkids + education, I(hours > 1500) ~ age, PSID1976,
#'                 method = "ep")
#' }
#' @export
selection_sun <- function(selection, outcome, data, Sigma = NULL, skew = 0, ..., prior = NULL,
                          method = "auto", draws = 4000, subset, weights, weight_type = NULL,
                          offset, na.action, contrasts = NULL, seed = NULL,
                          threads = getOption("sunreg.threads"), control = sun_control(),
                          family = NULL, random = NULL) {
  check_model_dots(...)
  settings <- fit_settings(method, draws, seed, threads, control)
  formulas <- selection_formulas(selection, outcome, parent.frame())
  parts <- selection_parts(formulas, family, environment(), parent.frame())
  designs <- joint_designs(parts, contrasts)
  spec <- new_spec(parts, c("sunfit_selection", "sunfit_joint"), settings, designs)
  spec$counts[-1L] <- Map(count_missing_outcomes, spec$responses[-1L], MoreArgs = list(spec))
  spec <- add_groups(separate_outcomes(add_errors(spec, Sigma, skew)), random, contrasts)
  fit_regression(spec, prior, match.call(), "selection_sun", selection_title(spec$responses))
}

#' The model's formulas, named as its equations
#' @noRd
selection_formulas <- function(selection, outcome, env) {
  selection <- check_formula(selection, "selection", env = env)
  if (missing(outcome) || !is.list(outcome)) {
    outcome <- list(check_formula(outcome, "outcome", env = env))
  }
  if (!length(outcome) %in% 1:2) stop_expected(outcome, "outcome", "a formula, or a list of two")
  names <- if (length(outcome) == 1L) "outcome" else c("outcome0", "outcome1")
  if (setequal(names(outcome), names)) outcome <- outcome[names]
  names(outcome) <- names
  c(list(selection = selection), lapply(outcome, check_formula, "outcome", env = env))
}

#' The entries of a spec, with each outcome hidden where it is not shown
#' @noRd
selection_parts <- function(formulas, family, args, caller) {
  data <- model_frames(formulas, args, caller, incomplete = selection_rule(fitting = TRUE))
  data$rows$left <- 0
  selector <- read_selection(data)
  if (!family_of(selector)$is_binary) check_censored_selection(data$frames[[1L]])
  family <- check_outcome_families(family, names(formulas)[-1L])
  for (frame in data$frames[-1L]) {
    y <- frame_response(frame)
    if (is.matrix(y)) stop_expected(y, names(frame)[1L], "one response")
  }
  data <- hide_outcomes(data, selector, with_fitting_gaps(data))
  family <- unlist(Map(outcome_family, data$frames[-1L], family), use.names = FALSE)
  data$frames[-1L] <- lapply(data$frames[-1L], drop_unshown_levels)
  index <- seq_along(formulas)
  layout <- list(frame = index, equation = index, name = names(formulas))
  responses <- joint_responses(data, response_places(data, layout), c(selector$family, family))
  responses$selection$own_offset <- TRUE
  responses[-1L] <- lapply(responses[-1L], c, unseen = "not selected")
  list(data = data, layout = layout, responses = responses)
}

#' An outcome's counts, with the selected rows that lack it apart from those not selected
#' @noRd
count_missing_outcomes <- function(outcome, spec) {
  counts <- spec$counts[[outcome$index]]
  selected <- outcome_rows(spec$data, spec$responses$selection)[[outcome$index - 1L]]
  absent <- selected & missing_values(spec$data$frames[[outcome$frame]][[1L]])
  missing <- sum(observation_weights(spec$data)[absent])
  if (missing == 0) {
    return(counts)
  }
  counts[[outcome$unseen]] <- counts[[outcome$unseen]] - missing
  c(counts, missing = missing)
}

#' The user's `family` as one for each of the outcomes called `names`; `NA` for `NULL`
#' @noRd
check_outcome_families <- function(family, names) {
  if (is.null(family)) {
    return(rep(NA_character_, length(names)))
  }
  if (!is.character(family) || !all(family %in% c("gaussian", "probit"))) {
    stop_expected(family, "family", "\"gaussian\", \"probit\" or NULL")
  }
  check_families(family, names)
}

#' The family of an outcome's `frame`, which shows it only where it is selected
#' @param family The user's choice, or `NA`.
#' @noRd
outcome_family <- function(frame, family) {
  y <- frame_response(frame)
  name <- names(frame)[1L]
  if (!any(shown_rows(y))) {
    stop_input(
      "The outcome `", name, "` is seen in no row. Check the selection's response, and the ",
      "missing values of the outcome and its predictors."
    )
  }
  if (is.na(family) && looks_binary(y[!is.na(y)])) family <- "probit"
  # Read here, so that an error names the column and not the equation.
  if (!identical(family, "probit")) {
    numeric_response(y, name)
    return("gaussian")
  }
  if (!is_share(y)) suppressMessages(binary_levels(y, name))
  "probit"
}

#' Are an outcome's recorded values `y` meant as binary?
#' @noRd
looks_binary <- function(y) {
  count <- length(unique(y))
  if (is.numeric(y)) {
    return(is_zero_one(y) || (count == 2L && length(y) >= 10L && !has_fractions(y)))
  }
  # Text with many values is more likely numbers that were misread.
  is.logical(y) || (is_categorical(y) && count <= 10L)
}

#' Refuse a frame set whose selection seems to be `NA` where it should say "not selected"
#'
#' Either no other row is unselected, or only a stray few are: under a tenth of the recorded rows,
#' and under a third as many as have neither the selection nor the outcome that it would show.
#' @noRd
check_unselected_rows <- function(set) {
  y <- frame_response(set$frames[[1L]])
  absent <- missing_values(y)
  if (!any(absent) || all(absent)) {
    return(invisible())
  }
  count <- function(rows) sum(rows * (set$rows[["weights"]] %||% 1), na.rm = TRUE)
  is_constant <- length(unique(y[!absent])) == 1L
  last <- length(set$frames)
  unselected <- if (is_constant) 0 else count(!outcome_rows(set, read_selection(set))[[last - 1L]])
  blank <- count(absent & missing_values(frame_response(set$frames[[last]])))
  if (unselected == 0 || unselected < min(count(!absent) / 10, blank / 3)) {
    stop_input(
      "The selection `", names(set$frames[[1L]])[1L], "` is NA in ", count_of(sum(absent), "row"),
      ", and the others are ", if (unselected > 0) "nearly ", "all on one side of it. If NA means ",
      "not selected, record it as FALSE or 0, or write the selection as in `!is.na(y) ~ x`.",
      if (unselected > 0) " If it means unknown, leave those rows out with `subset`."
    )
  }
}

#' Refuse negative values in the `frame` of a selection that is censored at zero
#' @noRd
check_censored_selection <- function(frame) {
  name <- names(frame)[1L]
  count <- count_negative(frame_response(frame))
  if (count > 0L) {
    stop_input(
      "The selection `", name, "` has ", count_of(count, "value"), " below zero, but is censored ",
      "at zero. If they mean not selected, write `pmax(", name, ", 0)`. If they are codes for a ",
      "missing value, set them to NA."
    )
  }
}

#' How to read the selection: its `family`, and for a binary one its `levels`
#' @noRd
read_selection <- function(set) {
  y <- frame_response(set$frames[[1L]])
  name <- names(set$frames[[1L]])[1L]
  if (is.matrix(y)) stop_expected(y, name, "one binary or censored response")
  if (is.ordered(y) && length(distinct_values(y, name)) > 2L) {
    stop_input(
      "The selection `", name, "` has ordered classes, but must be binary or censored. Recode it ",
      "as TRUE where the outcome is seen."
    )
  }
  if (is.numeric(y) && length(distinct_values(y, name)) > 2L) {
    return(list(family = "tobit"))
  }
  list(family = "probit", levels = suppressMessages(binary_levels(y, name)))
}

#' For each outcome, the rows that show it; `NA` where the selection is missing
#' @param selector The selection's response, or a result of `read_selection()`.
#' @noRd
outcome_rows <- function(set, selector) {
  y <- frame_response(set$frames[[1L]])
  selector$name <- names(set$frames[[1L]])[1L]
  positive <- family_of(selector)$encode(selector, y) > 0
  utils::tail(list(!positive, positive), length(set$frames) - 1L)
}

#' The rule of `model_frames()`: a row is incomplete if it cannot inform the selection, without
#' which its outcome would be biased
#' @param fitting Whether the rows are to be fitted, so that some must be unselected.
#' @noRd
selection_rule <- function(fitting = FALSE) {
  rule <- function(set) {
    if (fitting) check_unselected_rows(set)
    missing_rows(set$frames[[1L]])
  }
  structure(rule, optional = "offset", partly = function(set) {
    Reduce(`|`, Map(`&`, outcome_rows(set, read_selection(set)), outcome_gaps(set)))
  })
}

#' For each outcome, the rows that lack it, a predictor or the offset
#' @param set A result of `with_group_gaps()`.
#' @noRd
outcome_gaps <- function(set) {
  lapply(set$frames[-1L], function(frame) missing_rows(frame) | missing_values(set$rows$offset))
}

#' Set an outcome and its predictors' impossible values to `NA` where it is not shown or has a gap
#' @param gaps The set, as from `with_group_gaps()`.
#' @noRd
hide_outcomes <- function(set, selector, gaps = with_group_gaps(set)) {
  set$frames[-1L] <- Map(function(frame, selected, gap) {
    hidden <- !selected | gap
    frame[[1L]][hidden] <- NA
    for (j in which(vapply(frame, is.double, NA))) {
      frame[[j]][hidden & !is.finite(frame[[j]])] <- NA
    }
    frame
  }, set$frames[-1L], outcome_rows(set, selector), outcome_gaps(gaps))
  set
}

#' Set to `NA` the levels of an outcome's factors that occur only where it is not shown
#' @param levels The levels to keep, by column; by default those of the rows that show it.
#' @noRd
drop_unshown_levels <- function(frame, levels = NULL) {
  shown <- !is.na(frame[[1L]])
  for (name in names(Filter(is_categorical, frame[-1L]))) {
    kept <- levels[[name]] %||% frame[[name]][shown]
    frame[[name]][!shown & !frame[[name]] %in% kept] <- NA
  }
  frame
}

#' Fix two outcomes' partial correlation at zero, which leaves each its own prior correlation
#' @noRd
separate_outcomes <- function(spec) {
  shapes <- spec$errors$shapes
  if (NROW(shapes) == 3L) {
    spec$errors$shapes[, 1L] <- shapes[3L, 2L]
    spec$errors$shapes[3L, 2L] <- NA
    spec$notes <- c(
      spec$notes, "For identification, the outcomes are independent given the selection's error."
    )
  }
  spec$types <- c("response", "link", "selection", "censored", "uncensored", "class")
  spec
}

selection_title <- function(responses) {
  binary <- family_field(responses[-1L], "is_binary")
  kind <- c("", ", probit outcome", ", probit outcomes")[sum(binary) + 1L]
  paste0("Bayesian selection model (tobit type ", selection_type(responses), kind, ")")
}

selection_type <- function(responses) {
  binary <- family_of(responses$selection)$is_binary
  if (length(responses) == 2L) (if (binary) "II" else "III") else (if (binary) "V" else "IV")
}
