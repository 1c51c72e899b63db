# K-fold cross-validation. A fold is left out by giving its units a count of zero.

#' @rdname sunfit-loo
#' @exportS3Method loo::kfold
kfold.sunfit <- function(x, K = 10, ..., folds = NULL, group = NULL) {
  check_dots_empty(...)
  code <- substitute(x)
  x <- check_fit(x, "x")
  seen <- seen_observations(x)
  if (!is.null(group)) {
    if (!is.null(folds)) stop_input("Give only one of `folds` and `group`.")
    folds <- group_folds(x, group, if (!missing(K)) K)
  }
  shares <- fold_shares(K, folds, seen)
  count <- length(unique(shares$fold))
  if (!is.null(folds) && !missing(K)) check_fold_count(K, count)
  held <- split(data.frame(row = seen$copies[shares$entry], count = shares$count), shares$fold)
  query <- new_query(x)
  results <- map_folds(without_posterior(x), query, held, seen$owner)
  unsettled <- which(!vapply(results, `[[`, NA, "converged"))
  if (length(unsettled) > 0L) {
    warn_sunreg(
      "convergence", "Method \"", x$method, "\" did not converge without fold ",
      enumerate(unsettled), ". Raise `max_iter` or `draws` in the fit, or try another method."
    )
  }
  densities <- unsplit(lapply(results, `[[`, "density"), shares$fold)
  held_out <- c(rowsum(densities * shares$count, shares$entry)) / (seen$times %||% 1)
  within <- predictive_density(x, query, seen$data)[seen$copies]
  result <- structure(
    new_criterion(held_out, within, "kfold", seen$times), K = count,
    folds = if (!anyDuplicated(shares$entry)) shares$fold, class = c("kfold", "loo")
  )
  name_criterion(result, seen, code)
}

#' A data frame of the `count` of copies that each `entry` of `seen$copies` has in each `fold`
#' @param K,folds The user's.
#' @noRd
fold_shares <- function(K, folds, seen) {
  entry <- seq_along(seen$copies)
  if (!is.null(folds) || is.null(seen$times)) {
    fold <- if (is.null(folds)) random_folds(K, length(entry)) else check_folds(folds, seen)
    return(data.frame(entry, fold, count = seen$times %||% 1))
  }
  K <- check_count(K, "K", 2)
  left <- floor(seen$times)
  fraction_fold <- sample(rep_len(seq_len(K), length(left)))
  shares <- vector("list", K)
  for (fold in seq_len(K)) {
    count <- as.double(stats::rbinom(length(left), left, 1 / (K - fold + 1)))
    left <- left - count
    count <- count + (fraction_fold == fold) * (seen$times %% 1)
    shares[[fold]] <- data.frame(entry, fold, count)[count > 0, ]
  }
  do.call(rbind, shares)
}

check_fold_count <- function(K, count) {
  if (!is.null(K) && check_count(K, "K", 2) != count) {
    stop_input("`K` is ", K, ", but `folds` has ", count, " different values. Give only one.")
  }
}

random_folds <- function(K, n) {
  if (check_count(K, "K", 2) > n) {
    stop_input("`K` is ", K, ", but there are only ", count_of(n, "observation"), ".")
  }
  sample(rep_len(seq_len(K), n))
}

#' Each observation's fold, of `K` that keep the levels of `group` whole; `NULL` is up to 10
#' @noRd
group_folds <- function(fit, group, K) {
  data <- model_data(fit)
  levels <- lapply(data[["groups"]], `[[`, "level")
  names(levels) <- vapply(data[["groups"]], `[[`, "", "label")
  choices <- c(levels, Filter(function(x) NCOL(x) == 1L, as.list(data[["variables"]])))
  level <- choices[[check_choice(group, "group", unique(names(choices)))]]
  level <- match(level, unique(level))
  if (check_count(K %||% 2, "K", 2) > max(level)) {
    stop_input("`", group, "` has only ", count_of(max(level), "level"), ", too few for `K` folds.")
  }
  random_folds(K %||% min(10, max(level)), max(level))[level]
}

#' The user's `folds` as a number from 1 for each of the `copies` of `seen`
#' @noRd
check_folds <- function(folds, seen) {
  sizes <- unique(c(seen$data$n, length(seen$copies)))
  if (!is.atomic(folds) || anyNA(folds) || !length(folds) %in% sizes) {
    stop_expected(folds, "folds", paste(paste(sizes, collapse = " or "), "labels without NA"))
  }
  folds <- as.integer(factor(if (length(folds) == seen$data$n) folds[seen$copies] else folds))
  if (max(folds) < 2L) stop_input("`folds` must have at least two different values.")
  folds
}

#' `score_fold()` for each of the list `held`, on the plan of package future if it is installed
#' @noRd
map_folds <- function(fit, query, held, owner) {
  bar <- query_progress(query, "Cross-validating")
  on.exit(bar$close())
  planned <- requireNamespace("future", quietly = TRUE) && !inherits(future::plan(), "sequential")
  running <- if (planned) min(future::nbrOfWorkers(), length(held)) else 0
  jobs <- lapply(seq_along(held), function(k) {
    seed <- shift_seed(query, k)$seed
    given <- list(score = score_fold, fit = fit, held = held[[k]], owner = owner, seed = seed)
    job <- if (planned) {
      code <- quote(score(fit, held, owner, seed, future::availableCores()))
      future::future(code, substitute = FALSE, globals = given, packages = "sunreg")
    } else {
      score_fold(fit, held[[k]], owner, seed)
    }
    bar$update((k - running) / length(held))
    job
  })
  if (!planned) {
    return(jobs)
  }
  lapply(seq_along(jobs), function(k) {
    bar$update(max(k - 1, length(jobs) - running) / length(jobs))
    future::value(jobs[[k]])
  })
}

#' Fit without some copies, and give their log predictive `density` and `converged`
#' @param held A data frame of observations, as `row`, and the `count` of their copies to leave out.
#' @param owner The observation of each of the data's units.
#' @param seed The seed of the fits.
#' @param threads The threads that this process may use.
#' @noRd
score_fold <- function(fit, held, owner, seed, threads = getOption("sunreg.threads")) {
  old <- options(sunreg.threads = threads)
  on.exit(options(old))
  data <- model_data(fit)
  rows <- sort(unique(held$row))
  counts <- c(rowsum(held$count, held$row))
  shares <- kept_shares(data, rows, counts, owner)
  rest <- partial_fit(
    fit, shares,
    draws = refit_draws(fit), effects = is_grouped(fit), seed = seed, show_progress = FALSE
  )
  query <- new_query(rest, seed = fit$seed)
  part <- spec_slice(fit$spec, data, rows)
  density <- predictive_density(rest, query, part)
  for (j in if (has_evidence_ratios(fit)) tail_rows(rest, query, part, density)) {
    shares <- kept_shares(data, rows, counts - (rows == rows[j]), owner)
    with_row <- part_evidence(fit, shares, seed = seed, show_progress = FALSE)
    ratio <- evidence_ratio(with_row, rest$evidence)
    constant <- spec_units(fit$spec, spec_slice(fit$spec, data, rows[j]))[["constant"]] %||% 0
    if (!is.na(ratio)) density[j] <- ratio + constant
  }
  list(density = density[match(held$row, rows)], converged = rest$diagnostics$converged)
}
