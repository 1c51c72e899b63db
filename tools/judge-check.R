# Fails on what R CMD check lets pass: warnings, notes about the code or its documentation, and
# tests that skipped for want of a package. Arguments: the check's folder, then the packages
# that may be absent.

arguments <- commandArgs(trailingOnly = TRUE)

# These notes depend on the machine or on CRAN's records, not on the code.
harmless_notes <- c("CRAN incoming feasibility", "package dependencies", "installed package size",
                    "for future file timestamps", "examples")
checks <- tools::check_packages_in_dir_details(logs = file.path(arguments[1], "00check.log"))
harmless <- checks$Status %in% c("OK", "INFO", "Note_to_CRAN_maintainers") |
  checks$Status == "NOTE" & checks$Check %in% harmless_notes
faults <- sprintf("%s in the check of %s", checks$Status, checks$Check)[!harmless]

output <- readLines(file.path(arguments[1], "tests", "testthat.Rout"))
writeLines(output[-seq_len(grep("test_check(", output, fixed = TRUE)[1])])
skips <- grep("On CRAN|cannot be loaded|is not installed", output, value = TRUE)
excused <- grepl(paste0("\\b(", paste(arguments[-1], collapse = "|"), ")\\b"), skips)
faults <- c(faults, sprintf("Tests skipped: %s", skips[!excused]))

writeLines(faults)
quit(status = as.integer(length(faults) > 0))
