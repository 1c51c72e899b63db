#' Gaussian-process regression and classification
#'
#' Fits a latent response \eqn{z = f(x) + \epsilon}, where \eqn{f} is a Gaussian process, for
#' binary, censored, Gaussian, ordered and multinomial responses.
#'
#' Each response, and each class but the first, has a process of its own. They are independent and
#' share one kernel, so several numeric responses should be on similar scales. Inputs may repeat.
#' Time grows with the cube of the number of rows, and memory with its square.
#'
#' The fit's coefficients are those of `mean`, followed by the process at each row, named `f[1]`,
#' `f[2]` and so on. [summary()][summary.sunfit] shows the former and the kernel's estimated
#' parameters. For the latent curve and its band, use `predict(type = "link", interval =
#' "credible")`. Each draw is one curve, the same in every call, so draws at different inputs can be
#' summed or compared.
#'
#' Between and beyond the fitted inputs, an RBF or Matern curve is completed by a sum of 256 random
#' waves. The draws then have exactly the right means and covariances, and a distribution that is
#' close to the right one. Under a kernel function of your own they are exact, but joint only among
#' the rows of one call or comparison, whose covariance matrix must fit in memory.
#'
#' An ordered response's cutpoints come last. They take the place of the intercept of `mean`, as in
#' [ordinal_sun()], and a `prior` covers them too.
#'
#' @inheritParams mv_sun
#' @inheritParams tobit_sun
#' @param formula A formula whose right side gives the process's inputs. A default
#'   [kernel][kernel_rbf] standardises them. One with a length scale of yours takes them as given,
#'   with factors coded by their contrasts. Several responses are given as in [mv_sun()], and must
#'   have the same inputs.
#' @param kernel A [kernel][kernel_rbf], or a function of two matrices of inputs.
#' @param mean A one-sided formula for the process's mean, or `NULL` for zero.
#' @param sigma For one Gaussian or tobit response, the error's scale, as in [tobit_sun()], but
#'   not a formula.
#' @param skew For one response, as in [tobit_sun()]. For several, their known shapes, as in
#'   [mv_sun()].
#' @param dist,df The [errors' distribution][sunfit-errors], as in [tobit_sun()]. Any but the normal
#'   needs one response that is not multinomial.
#' @param prior The prior on the coefficients of `mean`, as in [tobit_sun()], with a known scale.
#' @return A [sunfit].
#' @seealso [tobit_sun()] for the methods, and [mv_sun()] for the constraints on `Sigma`.
#' @examples
#' fit <- gp_sun(dist ~ speed, cars, "gaussian", kernel_matern(), mean = ~1, method = "ep")
#' summary(fit)
#' predict(fit, data.frame(speed = c(10, 30)), interval = "credible")
#'
#' flowers <- gp_sun(Species ~ Sepal.Length + Sepal.Width, iris, "multinomial",
#'                   kernel_rbf(lengthscale = 1, variance = 9), method = "ep")
#' predict(flowers, data.frame(Sepal.Length = 6, Sepal.Width = 3))
#' @export
gp_sun <- function(formula, data, family = "probit", kernel = kernel_rbf(), mean = NULL, left = 0,
                   right = Inf, sigma = NULL, Sigma = NULL, skew = 0, ..., prior = NULL,
                   method = "auto", draws = 4000, subset, weights, weight_type = NULL, offset,
                   na.action, contrasts = NULL, seed = NULL, threads = getOption("sunreg.threads"),
                   control = sun_control(), dist = "gaussian", df = NULL) {
  check_model_dots(...)
  settings <- fit_settings(method, draws, seed, threads, control)
  kernel <- as_kernel(kernel)
  parsed <- joint_formulas(formula, parent.frame())
  parsed$formulas$mean <- mean_formula(mean, parent.frame())
  parts <- joint_frames(parsed, family, environment(), parent.frame(), c("left", "right", "sigma"))
  parts$data <- with_ordinal_intercepts(
    parts$data, parts$responses, rep("mean", length(parts$responses))
  )
  inputs <- joint_designs(parts, contrasts)
  means <- rep(list(fit_design(parts$data$frames$mean, contrasts)), length(inputs))

  spec <- process_spec(new_spec(parts, c("sunfit_gp", "sunfit_joint"), settings, means), inputs)
  spec <- add_kernel(add_joint_errors(spec, Sigma, environment()), kernel, inputs[[1L]])
  spec$cutpoints <- default_cutpoints(spec)
  model <- canonical_model(spec)
  prior <- mean_prior(spec, prior, model)
  spec$priors <- c(list(process = spec$kernel), spec$priors)
  if (!is.null(prior)) {
    spec <- add_prior(spec, prior)
    spec$priors <- c(list(coefficients = prior$source), spec$priors)
  }
  model <- complete_model(spec, model)
  for (term in model$prior$kernel) {
    if (term$kind == "matrix") check_semidefinite(term$matrix, "kernel(x, x)")
  }
  spec$shown <- seq_along(spec$names)
  spec$names <- c(spec$names, process_names(spec, unit_count(model)))
  families <- describe_families(spec$responses)
  title <- paste0("Gaussian-process model (", families, ")", law_suffix(spec))
  fit_spec(spec, model, match.call(), "gp_sun", title)
}

mean_formula <- function(mean, env) {
  mean <- check_formula(mean %||% "~0", "mean", two_sided = FALSE, env = env)
  if (length(mean) != 2L) stop_input("`mean` must be a one-sided formula such as `~ 1` or `~ x`.")
  mean
}

#' Put a process before each free latent variable's columns, which so far are those of the mean
#' @param inputs A result of `fit_design()` for each of the user's formulas.
#' @noRd
process_spec <- function(spec, inputs) {
  spec$mean_equation <- spec$equations[[1L]]
  spec$equations <- lapply(inputs, `[[`, "equation")
  spec$centred <- TRUE
  names <- unique(lapply(spec$equations, function(equation) equation$names[equation$assign > 0L]))
  if (length(names) > 1L) {
    stop_input("The formulas of a Gaussian process must have the same inputs.")
  }
  if (length(names[[1L]]) == 0L) stop_input("The process has no input. Add a term to `formula`.")
  free <- unlist(lapply(unname(spec$responses), free_latents))
  spec$columns[free] <- Map(
    function(k, own) c(k, length(free) + own), seq_along(free), spec$columns[free]
  )
  spec$processes <- latent_names(spec$responses)[free]
  spec
}

#' Give a spec its complete `kernel`, and the `points` at which a user's function is evaluated
#' @param design The result of `fit_design()` for the inputs' formula.
#' @noRd
add_kernel <- function(spec, kernel, design) {
  inputs <- process_inputs(spec, spec$data$frames[[1L]])
  if (!is.null(kernel$anchors)) kernel$anchors <- resolve_anchors(spec, kernel$anchors, inputs)
  spec$kernel <- complete_kernel(kernel, design, summary_weights(spec$data), process_spread(spec))
  if (has_own_function(kernel)) spec$points <- distinct_rows(rbind(inputs, kernel$anchors$at))
  spec
}

#' The median of the default prior on a process's sd
#' @noRd
process_spread <- function(spec) {
  spreads <- vapply(spec$responses, function(response) {
    scale <- response_scale(spec, response, defaults = "variance")
    reach <- if (family_of(response)$has_scale) 1 else 2.5
    default_spread(scale, spec$mean_equation$intercept) * reach
  }, 0)
  exp(mean(log(spreads)))
}

#' The resolved prior on the coefficients of the mean, or `NULL` if there are none
#' @param model The spec's `canonical_model()`.
#' @noRd
mean_prior <- function(spec, prior, model) {
  if (length(spec$names) > 0L) {
    model$design <- design_matrix(model$design)[, -seq_along(spec$processes), drop = FALSE]
    return(check_known_scale(coefficient_prior(spec, prior, default_priors(spec), model), "gp_sun"))
  }
  if (!is.null(prior)) {
    stop_input("`prior` is for the coefficients of `mean`, which has none. Give `mean` a formula.")
  }
}

# The data's units come first, then a SUN prior's, and then a skew kernel's anchors.
#' @export
complete_model.sunspec_gp <- function(spec, model) {
  terms <- backend_kernel(spec$kernel, spec$points, spec$max_memory)
  outputs <- length(spec$processes)
  conditions <- spec[["coefficient_prior"]]$conditions
  if (!is.null(conditions)) {
    design <- design_matrix(conditions$design)
    conditions$design <- cbind(matrix(0, nrow(design), outputs), design)
    conditions$inputs <- model$inputs[rep(1L, unit_count(conditions)), , drop = FALSE]
  }
  model <- regression_model(spec, model, conditions)
  mean <- model[["prior"]]
  model$prior <- list(kind = "process", outputs = outputs, kernel = terms, mean = mean)
  if (!is.null(spec$kernel$anchors)) {
    anchors <- anchor_units(spec, terms, outputs + length(mean$mean))
    model <- bind_units(list(model, anchors), error_dimension(model$errors))
    model$prior$anchors <- unit_count(anchors)
  }
  model
}

#' The names of the processes' values at `units` units, which begin with the data's rows
#' @noRd
process_names <- function(spec, units) {
  anchors <- NROW(spec$kernel$anchors$at)
  labels <- c(
    seq_len(spec$data$n), paste0("prior", seq_len(units - spec$data$n - anchors), recycle0 = TRUE),
    paste0("anchor", seq_len(anchors), recycle0 = TRUE)
  )
  prefix <- if (length(spec$columns) > 1L) paste0(spec$processes, ":") else ""
  paste0(rep(prefix, each = units), "f[", labels, "]")
}

# A user's kernel is evaluated for at most this many new rows at once.
new_rows_at_once <- 1000L

#' @export
model_predict.sunspec_gp <- function(fit, query, data, type, each = FALSE) {
  if (each || is.null(fit$spec$points) || data$n <= max(new_rows_at_once, fit$spec$data$n)) {
    return(NextMethod())
  }
  runs <- split(seq_len(data$n), (seq_len(data$n) - 1L) %/% new_rows_at_once)
  parts <- lapply(unname(runs), function(rows) {
    model_predict(fit, query, spec_slice(fit$spec, data, rows), type)
  })
  if (is.data.frame(parts[[1L]])) do.call(rbind, parts) else bind_rows(parts)
}
