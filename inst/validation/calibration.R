# Simulation-based calibration of every model, as a Markdown table. It takes about an hour of
# one core. A number after the file's name multiplies the numbers of simulated data sets.
#
#     Rscript inst/validation/calibration.R

library(sunreg)
source(system.file("validation", "helper-calibration.R", package = "sunreg", mustWork = TRUE))

effort <- as.numeric(c(commandArgs(TRUE), 1)[1])
replicates <- round(effort * c(iid = 400, hmc = 200, gibbs = 160, ep = 150, pfm = 100, mf = 100))

print_row <- function(...) cat("|", paste(c(...), collapse = " | "), "|\n")
print_row("Scenario", sprintf("`\"%s\"` (%d)", names(replicates), replicates))
print_row(rep("---", length(replicates) + 1))
for (name in names(scenarios)) {
  cells <- vapply(names(replicates), function(method) {
    seed <- 100 + match(name, names(scenarios))
    ranks <- method_ranks(scenarios[[name]], method, replicates[[method]], seed)
    p_value <- format.pval(uniformity_p_value(ranks), digits = 2, eps = 1e-4)
    sprintf("%.0f%% (%s)", 100 * coverage(ranks)[["rate"]], p_value)
  }, "")
  print_row(chartr("_", " ", name), cells)
}
cat("\nSeconds of processor time:", round(sum(proc.time()[1:2])), "\n")
