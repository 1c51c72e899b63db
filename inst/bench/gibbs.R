# Gibbs sampling on real data against MCMCpack's.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("samplers")

print_heading("Least effective draws per second: Gibbs sampling")
table <- compare_samplers("gibbs", if (has_peer("MCMCpack")) list(MCMCpack = sample_mcmcpack))
print_table(table)
print_ratios(table)
