# The rows of `tidy()` in the layout of package broom.mixed.

mixed_effects <- c("fixed", "ran_pars", "ran_vals")

#' What `tidy_rows()` gives, for some of `mixed_effects`
#' @noRd
mixed_rows <- function(fit, effects, level) {
  summary <- summary(fit, level = level)
  parts <- list(
    if ("fixed" %in% effects) {
      mixed_part("fixed", NA, NA, rownames(summary$coefficients), summary$coefficients)
    },
    if ("ran_pars" %in% effects) parameter_part(fit, summary$parameters),
    if ("ran_vals" %in% effects) {
      found <- as.data.frame(ranef.sunfit(fit, FALSE, level))
      table <- cbind(mean = found$condval, sd = found$condsd, as.matrix(found[c("lower", "upper")]))
      mixed_part("ran_vals", found$grpvar, found$grp, found$term, table)
    }
  )
  rows <- do.call(rbind, parts) %||% parameter_part(fit, summary$coefficients[0L, , drop = FALSE])
  labels <- c("effect", "group", if ("ran_vals" %in% effects) "level", "term")
  list(labels = as.list(rows[labels]), table = rows, linear = which(rows$effect != "ran_pars"))
}

mixed_part <- function(effect, group, level, term, table) {
  labels <- list(effect = effect, group = group, level = level, term = term)
  labels <- lapply(labels, function(x) rep_len(as.character(x), nrow(table)))
  data.frame(labels, table[, c("mean", "sd", "lower", "upper"), drop = FALSE], row.names = NULL)
}

#' The rows of a summary's `parameters`, which may be `NULL`
#' @noRd
parameter_part <- function(fit, table) {
  if (is.null(table)) {
    return(NULL)
  }
  kinds <- other_parameters(fit, "kind")[seq_len(nrow(table))]
  group <- ifelse(kinds %in% c("sigma", "rho", "skew", "df", "log_sigma"), "Residual", NA)
  terms <- replace(rownames(table), rownames(table) == "sigma", "sd__Observation")
  for (kind in intersect(kinds, c("sd", "cor"))) {
    rows <- kinds == kind
    labels <- effect_labels(fit$spec, key_indices(other_parameters(fit, "key")[rows]), ".")
    group[rows] <- labels$term
    terms[rows] <- paste0(kind, "__", labels$effects)
  }
  mixed_part("ran_pars", group, NA, terms, table)
}
