# The draws of average effects over many rows, without every row under every draw.
#
# A sample of the rows is computed under every draw, and all the rows under a few draws. The average
# over all rows is then regressed on the parameters, which take up the sample's linear error, and on
# the averages of some blocks of the sample, which bend as it does. Leaving out each known draw in
# turn measures the `roughness`: the error of one filled draw, in posterior sds. That says which
# further draws must be computed to keep every summary within 0.02 sds.
#
# A job is a list that says how to compute some changes:
#   averages(query, part, wanted)  draws x groups x columns x changes, for the changes numbered
#                                  `wanted`. A `part` has the numbers of its `rows`, or `NULL` for
#                                  all, their `weights`, the `index` of their groups, and their
#                                  `count`.
#   bundle                         a number for each change, which is equal for those that one pass
#                                  gives together
#   seconds                        the nominal time of one row under one draw, for all the changes

# Under this roughness, the filled draws serve for quantiles too.
smooth_enough <- 0.002

#' The `values` of a `job` as draws x groups x columns x changes, and whether `most` fell `short`
#' @param whole The part with all the rows, and the `designs` of their latent variables.
#' @param most The most draws to compute on all rows.
#' @noRd
filled_draws <- function(fit, query, job, whole, probs, most) {
  total <- asked_count(query)
  every <- seq_along(job$bundle)
  plan <- filling_plan(fit, query, job, whole, most)
  if (is.null(plan)) {
    values <- job$averages(limit_draws(fit, query, most), whole, every)
    return(list(values = values, short = most < total))
  }
  under <- function(draws, wanted) job$averages(select_draws(fit, query, draws), whole, wanted)
  first <- plan$order[seq_len(plan$first)]
  known <- under(first, every)
  shape <- c(total, dim(known)[-1L])
  owners <- rep(every, each = prod(shape[2:3]))
  sampled <- job$averages(query, sampled_part(fit, query, whole, plan), every)
  dim(sampled) <- c(total, whole$count, plan$blocks, prod(shape[3:4]))
  sampled <- array(aperm(sampled, c(1L, 3L, 2L, 4L)), c(total, plan$blocks, length(owners)))
  filled <- regressed_draws(matrix(known, plan$first), first, plan$parameters, sampled)
  short <- FALSE
  for (wanted in split(every, job$bundle)) {
    own <- which(owners %in% wanted)
    found <- refined_draws(
      filled$values[, own, drop = FALSE], filled$roughness[own], plan, probs, most,
      function(draws) matrix(under(draws, wanted), length(draws))
    )
    filled$values[, own] <- found$values
    short <- short || found$short
  }
  list(values = array(filled$values, shape), short = short)
}

#' How to fill a job's draws, or `NULL` if that would save little
#' @return A list: the draws' `parameters`; an `order` of the draws, each start of which is spread
#'   evenly; the number to compute `first`; and the sample's `size` and number of `blocks`.
#' @noRd
filling_plan <- function(fit, query, job, whole, most) {
  total <- asked_count(query)
  n <- length(whole$weights)
  if (!is_regression(fit) || job$seconds * n * total < 0.1) {
    return(NULL)
  }
  parameters <- free_draws(fit, query$posterior)
  blocks <- if (whole$count <= 4L) 8L else 1L
  first <- ceiling(1.5 * (ncol(parameters) + blocks)) + 16
  # A row's predictors are less certain with more parameters, so more rows are needed.
  size <- min(12 * ncol(parameters), n * first / total)
  size <- ceiling(max(size, 96, 16 * whole$count, 0.05 / (job$seconds * total)))
  if (first + size * total / n > min(total / 3, most)) {
    return(NULL)
  }
  order <- order((seq_len(total) * 0.6180339887) %% 1)
  list(parameters = parameters, order = order, first = first, size = size, blocks = blocks)
}

#' The part with a plan's sample of the rows, whose groups are those of `whole` within each block
#'
#' A row is likelier if it has much of its group's weight, and if its predictors are uncertain, as
#' under a rare level. Its weight is divided by that chance.
#' @noRd
sampled_part <- function(fit, query, whole, plan) {
  few <- backend_draws(fit, take_draws(query$posterior, plan$order[1:16]))
  few <- few - rep(colMeans(few), each = nrow(few))
  spread <- Reduce(`+`, Map(function(x, columns) {
    rowSums(tcrossprod(x, few[, columns, drop = FALSE])^2)
  }, whole$designs, fit$spec$columns))
  shares <- whole$weights / stats::ave(whole$weights, whole$index, FUN = sum)
  sizes <- shares * (1 + spread / max(mean(spread), 1e-300))
  chances <- pmin(plan$size * sizes / sum(sizes), 1)
  # Steps of the golden ratio follow no period that the rows may have.
  mixed <- order(whole$index, (seq_along(chances) * 0.6180339887) %% 1)
  rows <- mixed[diff(floor(c(0.5, 0.5 + cumsum(chances[mixed])))) > 0]
  block <- ((seq_along(rows) - 1L) %% plan$blocks)[order(rows)]
  rows <- sort(rows)
  list(
    rows = rows, weights = whole$weights[rows] / chances[rows],
    index = whole$index[rows] + whole$count * block, count = whole$count * plan$blocks
  )
}

#' Every draw's `values`, and each column's `roughness`, from those that are `known` in the draws
#' numbered `first`
#' @param sampled Draws x blocks x columns.
#' @noRd
regressed_draws <- function(known, first, parameters, sampled) {
  total <- nrow(parameters)
  linear <- cbind(1, parameters - rep(colMeans(parameters), each = total))
  linear <- linear[, is.finite(colSums(linear)), drop = FALSE]
  basis <- qr(linear[first, , drop = FALSE])
  leverage <- function(basis) rowSums(qr.Q(basis)[, seq_len(basis$rank), drop = FALSE]^2)
  solved <- function(basis, y) replace(found <- qr.coef(basis, y), is.na(found), 0)
  free <- 1 - leverage(basis)
  values <- matrix(0, total, ncol(known))
  errors <- rep(Inf, ncol(known))
  usable <- which(is.finite(colSums(known)))
  for (j in usable) {
    blocks <- matrix(sampled[, , j], total)
    blocks <- blocks[, is.finite(colSums(blocks)), drop = FALSE]
    left <- qr.resid(basis, cbind(known[, j], blocks[first, , drop = FALSE]))
    bends <- qr(left[, -1L, drop = FALSE])
    if (bends$rank == 0L) {
      errors[j] <- sqrt(mean((left[, 1L] / free)^2))
      next
    }
    values[, j] <- blocks %*% solved(bends, left[, 1L])
    errors[j] <- sqrt(mean((qr.resid(bends, left[, 1L]) / (free - leverage(bends)))^2))
  }
  rest <- known[, usable, drop = FALSE] - values[first, usable, drop = FALSE]
  values[, usable] <- values[, usable] + linear %*% solved(basis, rest)
  values[first, ] <- known
  # An effect that is the same under all the known draws, or that has no rows, is so under all.
  is_fixed <- apply(known, 2L, function(x) length(unique(x)) == 1L) &
    (is.na(known[1L, ]) | apply(sampled, 3L, function(x) !any(x != 0, na.rm = TRUE)))
  values[, is_fixed] <- rep(known[1L, is_fixed], each = total)
  roughness <- errors / draw_summaries(values)$sd
  list(values = values, roughness = ifelse(is_fixed, 0, replace(roughness, is.na(roughness), Inf)))
}

#' Filled `values` after the draws that matter have been computed, and whether `most` fell `short`
#'
#' Those draws are fresh, and lie in the tails, so their errors may raise the `roughness`.
#' @param under A function that gives the true values of some draws.
#' @noRd
refined_draws <- function(values, roughness, plan, probs, most, under) {
  total <- nrow(values)
  done <- seq_len(total) %in% plan$order[seq_len(plan$first)]
  repeat {
    # Five standard errors of the mean are 0.02 sds.
    spread <- plan$order[seq_len(min(ceiling((250 * max(roughness))^2), total))]
    new <- union(spread, if (length(spread) < total) decisive(values, roughness, probs))
    new <- new[!done[new]]
    short <- sum(done) + length(new) > most
    if (short) new <- utils::head(plan$order[!done[plan$order]], most - sum(done))
    if (length(new) == 0L) break
    found <- under(new)
    errors <- found - values[new, , drop = FALSE]
    values[new, ] <- found
    done[new] <- TRUE
    if (all(done)) break
    is_even <- new %in% spread | short
    shifts <- colSums(errors[is_even, , drop = FALSE]) / (sum(is_even) + plan$first)
    values[!done, ] <- values[!done, ] + rep(shifts, each = sum(!done))
    if (short) break
    fresh <- sqrt(colMeans(errors^2)) / draw_summaries(values)$sd
    roughness <- pmax(roughness, fresh / 2, na.rm = TRUE)
  }
  list(values = values, short = short)
}

#' The draws whose error could move a summary: those near a quantile, and any far outlier
#' @noRd
decisive <- function(values, roughness, probs) {
  found <- draw_summaries(values, probs)
  unique(unlist(lapply(which(roughness > 0), function(j) {
    gap <- function(centre) abs(values[, j] - centre) / found$sd[j]
    outliers <- which(gap(found$mean[j]) > 5)
    if (roughness[j] <= smooth_enough) {
      return(outliers)
    }
    near <- lapply(found$quantiles[j, ], function(limit) which(gap(limit) <= 5 * roughness[j]))
    c(outliers, unlist(near))
  })))
}
