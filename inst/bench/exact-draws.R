# 5,000 exact draws on the 24 cells of the paper's Section 5, against TobitSUN.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("design")

print_heading("5,000 exact draws on the paper's design")
tobitsun <- load_tobitsun(draws = TRUE)

table <- stack_rows(paper_cells(), function(cell) {
  data <- do.call(simulate_cell, cell)
  ours <- timed_by_threads(function() fit_cell(data, method = "iid", draws = 5000))
  stopifnot(ours$value$exact)
  peer <- list(seconds = NA_real_)
  if (!is.null(tobitsun)) {
    peer <- timed(function() tobitsun("rSUNpost", data, nSample = 5000, seed = 1))
    gaps <- (rowMeans(peer$value$sampleSUN) - coef(ours$value)) / posterior_sds(ours$value)
    stopifnot("the two samples disagree" = max(abs(gaps)) < 5.5 * sqrt(2 / 5000))
  }
  cbind(as.data.frame(cell), comparison(peer$seconds, ours$seconds),
        acceptance = ours$value$diagnostics$acceptance)
})
print_table(table)
print_ratios(table)
