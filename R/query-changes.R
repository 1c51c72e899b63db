# Changes of predictions in closed form, summed over observations. They come from `rs_changes()`,
# which docs/boundary.md describes.

#' The forms (R/family-forms.R) of the columns of `model_predict()`, in order
#' @param latent A result of `spec_latent()`.
#' @return A list with an entry for each response that is predicted: `NULL` if it has no form, and
#'   otherwise that with the observations whose prediction is `unknown`.
#' @noRd
model_forms <- function(fit, query, latent, type) UseMethod("model_forms", answering(fit, query))

#' @export
model_forms.sunspec <- function(fit, query, latent, type) {
  latent$fitted <- spec_data(fit$spec)
  responses <- Filter(function(response) type %in% response_types(response), fit$spec$responses)
  lapply(unname(responses), function(response) {
    with_unknown(response_form(response, latent, type), latent, response$index)
  })
}

#' @export
model_forms.sunquery_dpar <- function(fit, query, latent, type) {
  owners <- Filter(function(r) query$dpar %in% names(family_of(r)$predictors),
                   outcome_responses(fit))
  lapply(unname(owners), function(response) {
    form <- range_form(if (type == "link") "linear" else "parameter", response)
    with_unknown(form, latent, response$index)
  })
}

#' A `form` that is unknown where one of the responses numbered `needed` lacks a predictor
#' @noRd
with_unknown <- function(form, latent, needed) {
  if (!is.null(form)) c(form, list(unknown = Reduce(`|`, latent$unknown[needed])))
}

#' Can the backend give the changes of a query's predictions of `type` in closed form?
#'
#' A process, a series and a recursive system have predictors that are not linear in a design.
#' @noRd
has_closed_form <- function(fit, query, latent, type) {
  forms <- model_forms(fit, query, latent, type)
  is_linear <- function(form) all(vapply(form$terms, `[[`, "", "quantity") == "linear")
  has_steps <- function(form) form$terms[[1L]]$quantity == "product"
  all(lengths(forms) > 0L) && !any(latent[["unexposed"]]) &&
    (!lacks_mean(fit, TRUE) || all(vapply(forms, is_linear, NA))) &&
    !(is_skewed(fit) && any(vapply(forms, has_steps, NA)))
}

#' The `model_forms()` of some observations, in which each term has its `units` and `settings`
#' @noRd
unit_forms <- function(fit, query, latent, type) {
  lapply(model_forms(fit, query, latent, type), function(form) {
    replace(form, "terms", list(lapply(form$terms, term_units, fit, latent)))
  })
}

#' A form's `term` with its `units`, and `settings` that say what they stand for
#' @noRd
term_units <- function(term, fit, latent) {
  cells <- lapply(c(plus = "plus", minus = "minus"), function(side) {
    do.call(rbind, lapply(term$rows, function(row) rep_len(row[[side]], latent$n)))
  })
  # An observation that shows nothing keeps one row, which no latent variable moves.
  empty <- which(colSums(!is.na(cells$plus)) == 0L)
  cells <- lapply(cells, function(side) `[<-`(side, 1L, empty, 0L))
  present <- !is.na(cells$plus)
  sides <- lapply(cells, `[`, present)
  offset <- cbind(0, latent$offset)
  # Offsets stay out of the bounds, so that the backend can join units that differ only in them.
  latent$offset[] <- 0
  term$units <- margin_units(fit, latent, term$rows, family_of(fit$spec$responses[[1L]]))
  if (any(offset != 0)) {
    at <- function(side) offset[col(present)[present] + latent$n * side]
    term$units$offset <- at(sides$plus) - at(sides$minus)
  }
  term$settings <- c(list(quantity = backend_quantity(term, fit)), sides)
  term
}

#' A term's quantity, where a mean without bounds is the first predictor's parameter if it can be
#' @noRd
backend_quantity <- function(term, fit) {
  is_free <- length(term$rows) == 1L && all(is_unbounded(term$rows[[1L]]))
  is_parameter <- !has_errors(fit$spec) || has_centred_errors(fit)
  if (term$quantity == "mean" && is_free && is_parameter) "parameter" else term$quantity
}

#' The average changes of a prediction under each draw: draws x groups x columns x changes
#' @param forms A result of `unit_forms()`.
#' @param moves `list(slopes, contrasts)`, as `rs_changes()` takes them.
#' @param part The observations' `weights`, the `index` of their groups, and the groups' `count`.
#' @noRd
query_changes <- function(fit, query, forms, moves, part) {
  draws <- asked_count(query)
  columns <- lapply(forms, function(form) {
    weights <- part$weights * !form$unknown
    sums <- lapply(form$terms, function(term) {
      asked <- list(
        weights = weights * (term$offered %||% 1), group = part$index, groups = part$count
      )
      term_changes(fit, query, term$units, c(term$settings, moves, asked))
    })
    totals <- c(rowsum(c(weights, numeric(part$count)), c(part$index, seq_len(part$count))))
    matrix(unlist(sums), ncol = length(sums)) %*% form$loadings / rep(totals, each = draws)
  })
  values <- do.call(cbind, columns)
  dim(values) <- c(draws, part$count, nrow(values) / (draws * part$count), ncol(values))
  aperm(values, c(1L, 2L, 4L, 3L))
}

#' The sums of `rs_changes()`, from runs of draws whose levels' effects fit in memory
#' @noRd
term_changes <- function(fit, query, units, settings) {
  draws <- asked_count(query)
  lacking <- lengths(lacking_levels(fit, query, units[["groups"]]))
  runs <- if (any(lacking > 0L)) sum(lacking * term_sizes(fit$spec)) / most_drawn(fit, query) else 1
  if (runs > 1 && draws > 1L) {
    halves <- lapply(split(seq_len(draws), seq_len(draws) > draws / 2), function(half) {
      matrix(term_changes(fit, select_draws(fit, query, half), units, settings), length(half))
    })
    return(do.call(rbind, halves))
  }
  given <- backend_posterior(fit, query$posterior, TRUE)
  given$posterior$effects <- term_draws(fit, query, units[["groups"]])
  settings <- c(settings, list(
    predictor = query$dpar, seed = query$seed, level_seed = query$level_seed %||% query$seed,
    threads = query$threads, max_memory = fit$settings$max_memory
  ))
  model <- asked_model(fit, query, "draws", units)
  from_rust(rs_changes(model, given$posterior, given$draws, units, settings))$sums
}
