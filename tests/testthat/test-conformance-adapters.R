# Every row of helper-conformance-table.R through other packages. tools/check-current-r runs this
# file too, as Debian lacks marginaleffects.

cases <- lapply(conformance_rows(), adapter_case)

for (package in names(adapter_checks)) {
  if (!requireNamespace(package, quietly = TRUE)) {
    test_that(paste(package, "gives our predictions"), {
      skip_if_not_installed(package)
    })
    next
  }
  for (case in cases) {
    test_that(paste0(case$row$name, ": ", package, " gives our predictions"), {
      adapter_checks[[package]](case)
    })
  }
}
