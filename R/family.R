# A family is everything that depends on the kind of a response. It is one record, made by
# `new_family()` in its own file R/family-*.R and listed in R/family-table.R. Other code reads the
# record, and never tests a family's name.
#
# A response (R/spec-responses.R) holds only its family's name and plain data, so a saved fit holds
# no functions. In a record's functions:
#   y       is the response as the user's data hold it
#   values  are the response coded as numbers: as it is, 0 or 1, a share, or a class's number
#   view    is the response's `response_view()` of a frame set
#   bounds  are `list(lower, upper)` for its latent variable, before any offset is subtracted
#   margin  answers questions about the response's posterior in some observations (R/query-margin.R)
#   column  is a vector over those observations, or under each draw a draws x observations matrix

# The records by name. They are filled in when the package is loaded.
families <- new.env(parent = emptyenv())

family_of <- function(response) families[[response$family]]

#' The `responses` whose family has a `property`, such as `"has_scale"`
#' @noRd
responses_with <- function(responses, property) responses[family_field(responses, property)]

#' A `field` of each response's record, which is one value like `template`
#' @noRd
family_field <- function(responses, field, template = NA) {
  vapply(responses, function(response) family_of(response)[[field]], template, USE.NAMES = FALSE)
}

#' A record with the fields in `...`, and otherwise those of the record `.like`
#' @noRd
new_family <- function(..., .like = family_defaults()) {
  fields <- list(...)
  stopifnot(names(fields) %in% names(.like))
  # Other predictions do not have the forms of those that they replace.
  if (!is.null(fields$predictions)) .like$forms <- list()
  replace(.like, names(fields), fields)
}

family_defaults <- function() {
  c(family_facts(), family_reading(), family_prediction(), family_presentation())
}

#' The defaults of the fields that say what a response is
#' @noRd
family_facts <- function() {
  list(
    # Its linear predictors by name, with their links. "errors" is the inverse of the errors'
    # distribution function, and NA means that there is no one link.
    predictors = c(mu = "identity", sigma = "log"),
    # Whether the `family` of `mv_sun()` and the like can name it.
    joins = FALSE,
    # Whether it comes from a latent variable, the main predictor plus an error. If not, the backend
    # has a family of the same name, whose bounds and draws are those of the response itself.
    has_error = TRUE,
    # Whether the data tell the scale of its error. Weights can then be precisions.
    has_scale = FALSE,
    # Whether the likelihood of a value seen exactly is a density, and not a probability.
    has_density = FALSE,
    # Whether it is its latent variable, never censored or coded.
    is_latent = FALSE,
    # Whether it is recorded only between the limits `left` and `right`.
    is_truncated = FALSE,
    # Whether the data hold bounds on it, so that some rows have no value.
    records_bounds = FALSE,
    # Whether its values are 0 and 1.
    is_binary = FALSE,
    # Whether its predictions have a column for each of its `levels`.
    has_classes = FALSE,
    # Whether cutpoints divide one latent variable into those classes.
    has_cutpoints = FALSE,
    # Whether each class has a latent variable of its own.
    has_utilities = FALSE,
    # Whether only the differences between those latent variables matter.
    is_relative = FALSE,
    # Whether R's habit is to read whole-number weights as frequencies.
    whole_weights_are_frequencies = TRUE
  )
}

#' The defaults of the fields that lead from the user's data to the backend's model
#' @noRd
family_reading <- function() {
  list(
    # What a fit must remember of `y`, as entries of the response. A `family` among them hands the
    # response to another record. A `Surv` object is refused first, unless the family `reads_surv`.
    read = function(y, name, view) list(),
    reads_surv = FALSE,
    # Warnings about the fitted data.
    check = function(response, view) NULL,
    # From `y` to values and back, and every possible value if there are few.
    encode = function(response, y) numeric_response(y, response$name),
    decode = function(response, values, view) values,
    codes = function(response) NULL,
    # The values that a view records.
    values = function(response, view) family_of(response)$encode(response, view_response(view)),
    # The bounds that values stand for, and those of a view; `NULL` for several latent variables.
    bounds = function(response, values, view) NULL,
    observed_bounds = function(response, view) {
      family <- family_of(response)
      family$bounds(response, family$encode(response, view_response(view)), view)
    },
    # The latent rows (R/response-latent-rows.R) that values stand for. `available` marks offered
    # classes.
    rows = function(response, values, view, available = NULL) {
      list(response_row(response, family_of(response)$bounds(response, values, view)))
    },
    # If an observation is several rows with independent errors, a function of the response and its
    # `spec_latent()`. It gives each row's `observation`, `plus`, `lower`, `upper` and any `count`,
    # and any `constant` that each observation adds to the log likelihood.
    independent_rows = NULL,
    # The frame set `data` of `newdata`, with what else its rows need from the `fitted` one.
    new_rows = function(data, newdata, fitted) data,
    # The limits at which a new value would be censored.
    limits = function(view) list(left = -Inf, right = Inf),
    # The number of trials in each row, if a row has several.
    trials = function(view) NULL,
    # The default prior's `location` and `spread` of the main predictor. `seen` has the `bounds`,
    # `offset`, `threshold` and `weights` of the rows that show the response. `error_sd` is `NA` if
    # unknown. `defaults` names the arguments to ask for if the data cannot tell.
    prior_scale = function(response, seen, error_sd, defaults) {
      list(location = mean_over_rows(seen$threshold - seen$offset, seen$weights), spread = error_sd)
    }
  )
}

#' The defaults of the fields that predict a response. Each function but a form takes a margin.
#' @noRd
family_prediction <- function() {
  list(
    # For each `type` of `predict()`, its list of columns. Those of classes are named by them.
    predictions = list(
      response = function(margin) list(margin$mean()), link = function(margin) margin$linear()
    ),
    # For each `type` whose average effects have a closed form, a function that gives that form
    # (R/family-forms.R). The effects on any other type are taken by differences.
    forms = list(response = mean_form, link = link_form),
    # What the types are called, where that is not as in `prediction_labels`.
    labels = character(),
    # The values that are recorded under each draw, given a list with each latent variable's draws.
    record = function(margin, latents) latents[[1L]],
    # A new value's quantiles, probs x observations, for each column of the type "response".
    # Recording is monotone, so it keeps quantiles. If this is `NULL`, they are simulated.
    quantiles = function(margin, probs) {
      list(family_of(margin$response)$record(margin, list(margin$quantiles(probs))))
    },
    # The chances of a value `below` the recorded one, and `at_most` that; simulated if `NULL`.
    cdf = function(margin) {
      bounds <- observed_bounds(margin$response, margin$view)
      at_most <- margin$range(-Inf, bounds$upper)$prob
      exact <- all(bounds$lower == bounds$upper | is_unbounded(bounds))
      list(below = if (exact) at_most else margin$range(-Inf, bounds$lower)$prob, at_most = at_most)
    },
    # Warnings about a new fit of the family's own model, from the margin of the fitted rows.
    diagnose = function(margin) NULL
  )
}

prediction_labels <- c(
  response = "mean response", link = "latent mean (linear predictor)",
  censored = "probability of censoring", uncensored = "mean when not censored",
  cumulative = "cumulative probability", selection = "probability of selection"
)

#' The defaults of the fields that prints, plots and other packages read
#' @noRd
family_presentation <- function() {
  list(
    # Its model function's name without "_sun". A fit has the class "sunfit_" and that name.
    model = NULL,
    # What the title of a joint model calls it.
    label = NULL,
    # What the title of its own model calls the regression, given the link of the errors' law.
    title = NULL,
    # Named counts of the rows for the print. `alone` says that the model is the family's own.
    counts = function(response, view, bounds, alone) numeric(),
    # The variance among the trials of a row with these values, for R-squared.
    trial_variance = function(values) 0,
    # The entries of `insight::model_info()` that differ from FALSE.
    info = list(),
    # emmeans' name for the mean, if that is the inverse link of the linear predictor.
    inverse_label = NULL,
    # The default plot of `pp_check()`.
    ppc = "dens_overlay"
  )
}

#' A response of the `family`, as its record reads it from the first frame of a `view`
#' @noRd
read_response <- function(family, view) {
  y <- view_response(view)
  name <- names(view$frames[[1L]])[1L]
  if (inherits(y, "Surv") && !families[[family]]$reads_surv) {
    stop_input("The response `", name, "` is a Surv object. Fit it with `tobit_sun()`.")
  }
  read <- families[[family]]$read(y, name, view)
  replace(list(family = family, name = name), names(read), read)
}

mean_link <- function(response) family_of(response)$predictors[["mu"]]

has_identity_link <- function(response) identical(mean_link(response), "identity")

has_errors <- function(spec) all(family_field(spec[["responses"]], "has_error"))

view_response <- function(view) frame_response(view$frames[[1L]])

response_values <- function(response, view) family_of(response)$values(response, view)

response_types <- function(response) names(family_of(response)$predictions)

response_codes <- function(response) family_of(response)$codes(response)

observed_bounds <- function(response, view) family_of(response)$observed_bounds(response, view)

#' The columns of a margin's prediction of some `type`
#' @noRd
predict_margin <- function(margin, type) family_of(margin$response)$predictions[[type]](margin)
