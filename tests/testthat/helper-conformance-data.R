# The rows of the conformance table, their data and their fits. The data owe nothing to the package.

#' The rows of the table whose names match the regular expression in `SUNREG_ROWS`; by default all.
conformance_rows <- function() {
  models <- rep(names(conformance_table), lengths(conformance_table))
  rows <- Map(conformance_row, models, unlist(conformance_table), USE.NAMES = FALSE)
  Filter(function(row) grepl(Sys.getenv("SUNREG_ROWS"), row$name), rows)
}

#' A model's record under those of its `options`, which are joined by " + ".
conformance_row <- function(model, options) {
  row <- conformance_defaults
  chosen <- strsplit(options, " + ", fixed = TRUE)[[1]]
  records <- c(conformance_models[model], conformance_options[chosen])
  stopifnot(!anyNA(names(records)))
  for (record in records) {
    for (i in seq_along(record)) {
      name <- names(record)[i]
      adds <- name %in% c("arguments", "truth", "terms", "flat", "more", "ample_arguments")
      row[name] <- list(if (adds) c(row[[name]], record[[i]]) else record[[i]])
    }
  }
  row$truth <- row$truth[!duplicated(names(row$truth), fromLast = TRUE)]
  row$truth <- row$truth[!is.na(row$truth)]
  row$name <- paste0(model, ", ", options)
  # A seed from the name, so that a new row changes no other's data.
  codes <- utf8ToInt(row$name)
  row$seed <- sum(codes * seq_along(codes))
  row
}

#' The true values of the parameters that a fit of `row` names.
true_parameters <- function(row) {
  if (is.null(row$prefixes)) {
    return(row$truth)
  }
  labels <- outer(rownames(row$coefficients), row$prefixes, function(a, b) paste0(b, a))
  c(stats::setNames(c(row$coefficients), labels), row$truth)
}

states <- gl(20, 1)
state_taxes <- stats::qnorm(stats::ppoints(states))

#' Every predictor that any row may use. Those from `skewed` on are hard for a default prior.
conformance_predictors <- function(n, times) {
  d <- data.frame(
    x = rnorm(n), f = factor(sample(letters[1:3], n, TRUE)), u = runif(n, -1.7, 1.7), v = rnorm(n),
    pa = rnorm(n), pb = rnorm(n), pc = rnorm(n), shift = runif(n, -1, 1),
    g = factor(rep_len(1:100, n), 1:100, paste0("g", 1:100)), trials = sample(c(2L, 12L), n, TRUE),
    .time = rep_len(seq_len(times), n),
    skewed = exp(rnorm(n, -1, 2.2)), coded = ifelse(seq_len(n) %% 100 == 0, 9999, runif(n, -2, 2)),
    treated = rbinom(n, 1, 0.5), year = sample(2001:2020, n, TRUE)
  )
  d$product <- d$treated * d$year
  d$state <- sample(states, n, TRUE)
  d$tax <- state_taxes[d$state] + rnorm(n, sd = 0.15)
  d
}

#' The columns that the call of `row` reads.
used_columns <- function(row, d) intersect(c(all.vars(row_call(row)), row$inputs), names(d))

#' `n` rows from the model of `row`, with the true latent means in the matrix column `eta`.
#'
#' The terms' effects are the same under any `seed`, so that two seeds give two samples of one
#' population.
conformance_data <- function(row, n = row$n, seed = 1) {
  equations <- ncol(row$coefficients)
  terms <- withr::with_seed(row$seed, lapply(row$terms, function(term) term(equations)))
  withr::local_seed(row$seed + 1e6 * seed)
  d <- row$prepare(conformance_predictors(n, row$n))
  design <- stats::model.matrix(eval(call("~", row$rhs)), d)
  eta <- design[, rownames(row$coefficients), drop = FALSE] %*% row$coefficients
  for (term in terms) eta <- eta + term(d)
  if (isTRUE(row[["offset"]])) {
    eta <- eta + outer(d$shift, field(row, "offset_on", rep(1, equations)))
  }

  unit <- rep(seq_len(n), row_copies(row, d))
  errors <- matrix(row$error(length(unit) * equations), length(unit)) %*% chol(row$covariance)
  recorded <- row$record(drop(eta[unit, ] + errors * row$scale(d[unit, ])), d)
  if (length(unit) > n) recorded <- as.integer(rowsum(as.integer(recorded), unit))
  d[row$responses] <- if (is.list(recorded)) recorded else list(unname(recorded))
  d$eta <- eta
  `row.names<-`(row$finish(d, used_columns(row, d)), NULL)
}

field <- function(row, name, otherwise) if (is.null(row[[name]])) otherwise else row[[name]]

#' The number of latent draws that each row of `d` sums, which is its trials.
row_copies <- function(row, d) if (is.null(row$copies)) rep(1, nrow(d)) else row$copies(d)

row_counts <- function(d) field(d, "count", rep(1, nrow(d)))

#' The responses of `d` as the matrix whose mean `predict()` gives.
recorded_values <- function(row, d) {
  row$values(if (is.null(row[["recorded"]])) d[row$responses] else row$recorded(d))
}

#' The call that fits `row`. Those in the list `arguments` replace its own.
row_call <- function(row, arguments = list()) {
  rhs <- str2lang(paste(vapply(c(row$rhs, row$more), deparse1, ""), collapse = " + "))
  call <- str2lang(gsub("rhs", deparse1(rhs), deparse1(row$call), fixed = TRUE))
  arguments <- c(row$arguments, arguments)
  for (i in seq_along(arguments)) call[names(arguments)[i]] <- arguments[i]
  call
}

#' Fit `row` to `data`, with the defaults for all that `...` does not name.
conformance_fit <- function(row, data, ..., arguments = list()) {
  call <- row_call(row, c(alist(data = data, seed = 1, threads = 1), draws = row$draws, list(...),
                          arguments))
  suppressMessages(eval(call, list(data = data), asNamespace("sunreg")))
}

equation_weights <- function(equations) (-0.7)^(seq_len(equations) - 1)

#' `row` on many rows, with these `coefficients` and the predictors that they name.
ample_row <- function(row, coefficients) {
  row$coefficients <- outer(coefficients, equation_weights(ncol(row$coefficients)))
  row$rhs <- str2lang(paste(names(coefficients)[-1], collapse = " + "))
  row$terms <- field(row, "ample_terms", row$terms)
  row$arguments <- c(row$arguments, row$ample_arguments)
  row$n <- row$ample_n
  row
}

#' `row` on many rows, with fixed effects that nearly determine a predictor and offset its effect.
collinear_row <- function(row) {
  row <- ample_row(row, c("(Intercept)" = 0.2, tax = 2))
  row$more <- c(row$more, quote(state))
  row$terms <- c(row$terms, function(equations) {
    effects <- rnorm(nlevels(states), -2 * state_taxes, 0.3)
    function(d) outer(effects[d$state], equation_weights(equations))
  })
  row
}

#' `d` as another user might have coded it: in other origins, units, reference levels and order.
#' Frequencies over 1 are shared out among repeated rows. The column `from` says which row of `d`
#' each was.
recoded_data <- function(row, d) {
  d$from <- seq_len(nrow(d))
  d <- d[rep(d$from, ceiling(row_counts(d))), ]
  if (!is.null(d$count)) d$count <- d$count / ceiling(d$count)
  if (!isTRUE(row$series)) d <- d[withr::with_seed(1, sample(nrow(d))), ]
  d$x <- 1e5 * (2010 + 6 * d$x)
  d$u <- 62 + 13 * d$u
  d$v <- 1e4 * d$v
  d[c("pa", "pb", "pc")] <- 50 + d[c("pa", "pb", "pc")] / 10
  d$g <- factor(d$g, rev(levels(d$g)))
  if (!row$same_reference) d$f <- factor(d$f, c("c", "a", "b"))
  if (row$unit[1] != 1) d$y <- row$unit[1] * d$y
  d
}
