# Simulation-based calibration of every model, as Markdown tables. It takes about an hour of
# one core. A number after the file's name multiplies the numbers of simulated data sets, and
# `laws` after that keeps only the second table, of other errors and the horseshoe.
#
#     Rscript inst/validation/calibration.R

library(sunreg)
source(system.file("validation", "helper-calibration.R", package = "sunreg", mustWork = TRUE))

effort <- as.numeric(c(commandArgs(TRUE), 1)[1])

print_row <- function(...) cat("|", paste(c(...), collapse = " | "), "|\n")

#' @param replicates The number of data sets, by method.
#' @param first_seed Each scenario adds its position to this.
#' @param takes A function of a scenario's name and a method: whether that method applies.
print_table <- function(scenarios, replicates, first_seed, takes = function(name, method) TRUE) {
  replicates <- round(effort * replicates)
  print_row("Scenario", sprintf("`\"%s\"` (%d)", names(replicates), replicates))
  print_row(rep("---", length(replicates) + 1))
  for (name in names(scenarios)) {
    cells <- vapply(names(replicates), function(method) {
      if (!takes(name, method)) {
        return("refused")
      }
      seed <- first_seed + match(name, names(scenarios))
      ranks <- method_ranks(scenarios[[name]], method, replicates[[method]], seed)
      p_value <- format.pval(uniformity_p_value(ranks), digits = 2, eps = 1e-4)
      sprintf("%.0f%% (%s)", 100 * coverage(ranks)[["rate"]], p_value)
    }, "")
    print_row(chartr("_", " ", name), cells)
  }
  cat("\n")
}

if (!"laws" %in% commandArgs(TRUE)) {
  print_table(scenarios, c(iid = 400, hmc = 200, gibbs = 160, ep = 150, pfm = 100, mf = 100), 100)
}
print_table(law_scenarios, c(hmc = 400, ep = 200), 200, function(name, method) {
  method == "hmc" || name %in% log_concave_scenarios
})
cat("Seconds of processor time:", round(sum(proc.time()[1:2])), "\n")
