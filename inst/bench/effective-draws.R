# Exact draws on real data against the best of MCMCpack, bayesm and rstan.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("samplers")

print_heading("Least effective draws per second: exact draws")
cat("Each peer runs one chain. Warm-up counts; Stan's compilation does not.\n\n")
peers <- c(if (has_peer("MCMCpack")) list(MCMCpack = sample_mcmcpack),
           if (has_peer("bayesm")) list(bayesm = sample_bayesm),
           if (has_peer("rstan")) list(rstan = stan_sampler()))
table <- compare_samplers("iid", peers)
print_table(table)
print_ratios(table)
