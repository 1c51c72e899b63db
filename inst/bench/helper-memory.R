# The cost of one call in time and memory.

#' Run `run()` once: its `seconds`, and `memory`, the growth in bytes of the process at its peak.
#'
#' The memory is `NA` except on Linux, and means most in a fresh process.
time_and_memory <- function(run) {
  on_linux <- file.exists("/proc/self/clear_refs")
  bytes <- function(field) {
    line <- if (on_linux) grep(field, readLines("/proc/self/status"), value = TRUE) else NA
    1024 * as.numeric(gsub("\\D", "", line))
  }
  gc()
  # This resets the record of the process's peak.
  if (on_linux) writeLines("5", "/proc/self/clear_refs")
  before <- bytes("^VmRSS")
  seconds <- system.time(run())[["elapsed"]]
  c(seconds = seconds, memory = bytes("^VmHWM") - before)
}
