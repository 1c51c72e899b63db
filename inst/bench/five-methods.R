# Time and accuracy of all five methods on the 24 cells of the paper's Section 5.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("design")

draws <- if (quick) 2000 else 5000
exact_draws <- if (quick) 5000 else 50000

print_heading("Five methods on the paper's design")
cat("The samplers keep", draws, "draws and the approximations none. Errors are medians over the",
    "coefficients, in posterior sds, against", format(exact_draws, scientific = FALSE),
    "other exact draws; those of `iid` show the Monte Carlo noise. A ratio is the time of `iid`",
    "over the method's, on as many threads.\n\n")

table <- stack_rows(paper_cells(), function(cell) {
  data <- do.call(simulate_cell, cell)
  exact <- fit_cell(data, method = "iid", draws = exact_draws, seed = 2)
  sds <- posterior_sds(exact)
  runs <- lapply(setNames(nm = c("iid", "gibbs", "mf", "pfm", "ep")), function(method) {
    kept <- if (method %in% c("iid", "gibbs")) draws else 0
    timed_by_threads(function() fit_cell(data, method = method, draws = kept))
  })
  stack_rows(names(runs), function(method) {
    fit <- runs[[method]]$value
    cbind(as.data.frame(cell), method, comparison(runs$iid$seconds[1], runs[[method]]$seconds)[2:4],
          `ratio, 2 threads` = runs$iid$seconds[2] / runs[[method]]$seconds[2],
          converged = !isFALSE(fit$diagnostics$converged),
          `error of means` = median(abs(coef(fit) - coef(exact)) / sds),
          `error of sds` = median(abs(posterior_sds(fit) / sds - 1)))
  })
})
print_table(table)
