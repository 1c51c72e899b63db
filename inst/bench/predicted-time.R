# The time that the default call predicts for itself, against the time that it takes on two threads.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("problems")

print_heading("Predicted and real times")
problems <- varied_problems()
table <- stack_rows(names(problems), function(name) {
  run <- suppressMessages(suppressWarnings(classes = "sunreg_warning", timed(function() {
    problems[[name]](seed = 1, threads = 2)
  })))
  found <- run$value$diagnostics
  predicted <- c(found$predicted_seconds, NA)[1]
  data.frame(problem = name, method = run$value$method, converged = found$converged,
             `least ESS` = min(found$ess, na.rm = TRUE), `predicted (s)` = predicted,
             `taken (s)` = run$seconds, ratio = run$seconds / predicted, check.names = FALSE)
})
print_table(table)
ratios <- table$ratio[!is.na(table$ratio)]
cat(sprintf("%d of %d are within a factor of three. The ratios run from %.2g to %.2g.\n",
            sum(abs(log(ratios)) <= log(3)), length(ratios), min(ratios), max(ratios)))
