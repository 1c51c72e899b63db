# The default call on large real data sets, beside maximum likelihood. An argument picks cases by
# a pattern of their data and kind.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("real")
options(sunreg.threads = 2)

seconds <- function(run) {
  gc()
  timed(function() suppressMessages(suppressWarnings(run())), 0.2)
}

compare <- function(case) {
  data <- case$load()
  peer <- seconds(function() case$peer(data))
  ours <- seconds(function() case$ours(data, seed = 1))
  fit <- ours$value
  expansion <- fit$diagnostics[["expansion"]]
  data.frame(
    data = case$name, model = case$kind, rows = nobs(fit),
    method = if (is.null(expansion)) fit$method else "expansion",
    error = c(expansion$error, NA)[1], `peer (s)` = peer$seconds, `ours (s)` = ours$seconds,
    multiple = ours$seconds / peer$seconds, check.names = FALSE
  )
}

print_heading("The default call on many rows, as a multiple of maximum likelihood's time")
pattern <- c(commandArgs(TRUE), ".")[1]
cases <- Filter(function(case) grepl(pattern, paste(case$name, case$kind)), real_cases())
stopifnot(has_peer("survival"), has_peer("ordinal"), has_peer("lme4"), has_peer("mgcv"))
table <- stack_rows(Filter(function(case) has_peer(case$package), cases), compare)
print_table(table)
cat(sprintf("Geometric mean %.3g, greatest %.3g.\n", exp(mean(log(table$multiple))),
            max(table$multiple)))
