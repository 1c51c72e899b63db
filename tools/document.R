# The R half of tools/document. Arguments: the package's folder and that of its compiled library.

arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]

dyn.load(list.files(arguments[2], "^sunreg[.](so|dll)$", full.names = TRUE, recursive = TRUE))
wrappers <- .Call("wrap__make_sunreg_wrappers", use_symbols = TRUE, package_name = "sunreg",
                  PACKAGE = "sunreg")
header <- c(
  "# Generated from the Rust code by tools/document. Do not edit by hand.",
  "",
  "#' @useDynLib sunreg, .registration = TRUE",
  "NULL",
  ""
)
# extendr writes each function on one line, which can be longer than lintr allows.
wrappers <- gsub("\\) (\\.Call\\([^\n]*)", ") {\n  \\1\n}", trimws(wrappers))
writeLines(c(header, wrappers), file.path(package, "R", "extendr-wrappers.R"))

roxygen2::roxygenise(package, load_code = "source")
