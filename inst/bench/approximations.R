# MF, PFM and EP on the 24 cells of the paper's Section 5, against TobitSUN.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("design")

print_heading("Approximations on the paper's design")
cat("An error is the largest distance of a mean or an sd from the fixed point, in its sds.\n\n")
tobitsun <- load_tobitsun()

table <- stack_rows(names(tobitsun_schemes), function(method) {
  rows <- stack_rows(paper_cells(), function(cell) {
    data <- do.call(simulate_cell, cell)
    fit_with <- function(control) fit_cell(data, method = method, draws = 0, control = control)
    cbind(method, as.data.frame(cell), compare_approximation(fit_with, method, data, tobitsun))
  })
  print_table(rows)
  print_ratios(rows, toupper(method))
  rows
})
print_ratios(table, "All three")
