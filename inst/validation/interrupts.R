# How long each kind of long call takes to answer Ctrl-C, whether it comes early or late.
#
#     Rscript inst/validation/interrupts.R

source(system.file("validation", "helper-interrupts.R", package = "sunreg", mustWork = TRUE))

session <- long_call_session()
for (name in names(long_calls)) {
  results <- lapply(c(0.5, 2), interrupt_call, session = session, call = long_calls[[name]])
  cat(sprintf(
    "%-20s %5.2f s  %s\n", name, max(vapply(results, `[[`, 0, "seconds")),
    toString(unique(vapply(results, `[[`, "", "outcome")))
  ))
}
session$close()
