#' What a saved fit must go on giving, in every later release. The summary's intervals are left
#' out: with so few saved draws, an approximation makes new ones for them.
saved_values <- function(fit, newdata) {
  values <- list(
    coef = coef(fit), summary = summary(fit)$coefficients[, c("mean", "sd")],
    draws = as.matrix(fit), log_evidence = c(logLik(fit))
  )
  if (!is.null(newdata)) {
    values$response <- predict(fit, newdata)
    values$link <- predict(fit, newdata, type = "link")
  }
  values
}
