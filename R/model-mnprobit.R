#' Bayesian multinomial probit
#'
#' Fits a choice among \eqn{L} classes. Each class has a latent utility, and the largest is chosen.
#'
#' The terms of `formula` describe the chooser and get one coefficient per class, named
#' `"class:x"`, with none for the reference class (Stern's model). `varying` adds attributes of the
#' alternatives, each with one coefficient (Hausman and Wise's). `y ~ 0` leaves only those.
#'
#' `type = "sequential"` is Tutz's model, for classes that are reached in turn: at step \eqn{l} the
#' unit stops with probability \eqn{\Phi(x'\beta_l)}. The last class has no coefficients, and its
#' attributes play no part. The classes' order is read as in [ordinal_sun()], so words need
#' `ordered()` or `levels`. The utility model ignores the order of an ordered factor, and says so.
#'
#' A [grouping term][sunfit-groups] gives each class but the reference its own effects. One that
#' names an attribute, as in `(0 + price | person)`, gives the mixed probit.
#'
#' A class that nobody chose is dropped with a message, unless `varying`, `alternative` or the size
#' of `Sigma` shows that it was on offer.
#'
#' @section Wide and long data:
#' Wide data have a row per choice, with the chosen class as the response and a column for each
#' attribute of each class.
#'
#' Long data have a row per choice and alternative, with a binary response that marks the chosen
#' row. Choice sets may differ. The terms of `formula` and the `weights` must be the same in all
#' rows of a choice, `subset` selects rows, and a missing value drops the whole choice. `newdata` is
#' long too, and results have one row per `id`.
#'
#' @section Identification:
#' A known `Sigma` is the \eqn{L \times L} covariance of the utilities' errors. Only differences of
#' utilities matter, and only up to scale. So an estimated `Sigma` is the covariance of the
#' \eqn{L - 1} differences from the reference, with its trace fixed at \eqn{2 (L - 1)}, as it is
#' under `Sigma = diag(L)`. `"hmc"` can estimate it for up to 30 alternatives, and the other methods
#' for up to 10. Beyond 10, `"auto"` takes `"hmc"` however long it needs, unless you give `max_time`
#' in [sun_control()].
#'
#' @section The default prior:
#' Each class's coefficients get the [default prior][prior_normal] of a probit. An attribute's gets
#' that of a slope, by the attribute's spread within choices. With an intercept, each class's mean
#' of the attribute is removed first.
#'
#' @inheritParams tobit_sun
#' @param formula A formula. The response is the chosen class (a factor, text or whole numbers), or
#'   in long data a binary mark of the chosen row.
#' @param varying Attributes of the alternatives. For wide data, a named list that gives each
#'   class's column, as `list(price = c(a = "price_a", b = "price_b"))`. For long data, a one-sided
#'   formula such as `~ price + time`.
#' @param id,alternative For long data, the names of the columns that identify the choice and the
#'   alternative.
#' @param type `"utility"` or `"sequential"`.
#' @param reference The name of the class without coefficients; `NULL` for the first.
#' @param Sigma A known \eqn{L \times L} matrix, [prior_wishart()] or [prior_lkj()]. `NULL` is
#'   `prior_wishart()` if there is `varying`. Otherwise the data say almost nothing about it, and
#'   `NULL` is the identity.
#' @param skew The known shapes of skew-normal errors, as `alpha` in `sn::dmsn()`. With a known
#'   `Sigma` there is one for each of the \eqn{L} utilities. With an estimated one the errors are
#'   the \eqn{L - 1} differences from the reference, and the shapes apply to those. A sequential
#'   model has one shape, for every step.
#' @param dist,df For a sequential model, the [distribution][sunfit-errors] of each step's error, as
#'   in [probit_sun()]. `"logistic"` gives the continuation-ratio logit. Its `skew` may be
#'   estimated too. The steps share `df` and `skew`.
#' @param offset A number for each row. In long data it is added to that alternative's utility, and
#'   in wide data to the utility of every class that has coefficients.
#' @return A [sunfit]. [predict()][predict.sunfit] gives each class's probability, its mean utility
#'   for `"link"`, or the likeliest `"class"`. Probabilities sum to one, and are positive for every
#'   class on offer.
#' @seealso [tobit_sun()] for the methods.
#' @examples
#' fit <- mnprobit_sun(factor(gear) ~ wt, mtcars, method = "ep")
#' predict(fit, data.frame(wt = c(2, 3, 4)))
#' mnprobit_sun(factor(gear) ~ wt, mtcars, type = "sequential")
#'
#' if (requireNamespace("AER", quietly = TRUE)) {
#'   data("TravelMode", package = "AER")
#'   mnprobit_sun(choice ~ income, TravelMode, varying = ~ gcost + wait, id = "individual",
#'                alternative = "mode", Sigma = diag(4), method = "ep")
#' }
#' @export
mnprobit_sun <- function(formula, data, varying = NULL, id = NULL, alternative = NULL,
                         type = c("utility", "sequential"), reference = NULL, Sigma = NULL,
                         skew = 0, ..., prior = NULL, method = "auto", draws = 4000, subset,
                         weights, weight_type = NULL, offset, na.action, contrasts = NULL,
                         seed = NULL, threads = getOption("sunreg.threads"),
                         control = sun_control(), random = NULL, dist = "gaussian", df = NULL) {
  check_model_dots(...)
  settings <- fit_settings(method, draws, seed, threads, control)
  sequential <- check_choice(type, "type", c("utility", "sequential")) == "sequential"
  if (sequential) check_sequential(Sigma, reference)
  formula <- check_formula(formula, env = parent.frame())
  long <- !is.null(id) || !is.null(alternative) || inherits(varying, "formula")
  check_choice_parts(formula, long)
  parts <- (if (long) long_parts else wide_parts)(formula, environment(), parent.frame())
  if (sequential) {
    parts$responses[[1L]]$family <- "sequential"
    parts$responses[[1L]]$reference <- length(parts$responses[[1L]]$levels)
  }

  designs <- list(fit_design((parts$choices %||% parts$data)$frames[[1L]], contrasts))
  class <- c(
    if (sequential) "sunfit_sequential", if (long) "sunfit_long", "sunfit_mnprobit", "sunfit_joint"
  )
  spec <- add_attributes(new_spec(parts, class, settings, designs))
  spec <- if (sequential) {
    add_step_errors(spec, environment())
  } else {
    add_joint_errors(spec, Sigma, environment(), estimate = length(spec$attributes) > 0L)
  }
  spec <- add_groups(spec, random, contrasts)
  kind <- if (is.null(spec[["law"]])) " probit" else paste0(" model", law_suffix(spec))
  title <- paste0("Bayesian ", describe_families(spec$responses), kind)
  fit_regression(spec, prior, match.call(), "mnprobit_sun", title, choice_prior(spec))
}

#' Give every class the coefficients of the attributes, after the classes' own
#' @noRd
add_attributes <- function(spec) {
  shared <- length(spec$names) + seq_along(spec$attributes)
  spec$columns <- lapply(spec$columns, c, shared)
  spec$names <- c(spec$names, spec$attributes)
  spec
}

#' @export
spec_latent.sunspec_mnprobit <- function(spec, data) {
  latent <- NextMethod()
  alternatives <- choice_alternatives(spec, data)
  latent$x <- Map(cbind, latent$x, alternatives$values)
  latent$groups <- with_group_attributes(latent[["groups"]], spec, alternatives$values)
  latent$available <- alternatives$available
  latent$offset <- alternatives$offset %||% latent$offset
  latent
}

check_sequential <- function(covariance, reference) {
  if (!is.null(covariance)) {
    stop_input("The steps of a sequential model are independent. Leave out `Sigma`.")
  }
  if (!is.null(reference)) {
    stop_input("In a sequential model the last class has no coefficients. Leave out `reference`.")
  }
}
