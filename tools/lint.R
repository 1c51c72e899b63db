# Lints every R file and vignette with the rules in .lintr. Run it from the top of the checkout,
# with the current sunreg installed: lintr looks up the package's functions in its namespace.

#' The names that `files` assign at their top level.
defined_names <- function(files) {
  expressions <- unlist(lapply(files, function(file) as.list(parse(file))))
  assignments <- Filter(function(e) is.call(e) && identical(e[[1]], quote(`<-`)), expressions)
  vapply(assignments, function(e) deparse(e[[2]]), "")
}

#' Lint one folder. lintr reads a file at a time, so it is told what the folder's helpers define.
lint_folder <- function(folder) {
  helpers <- list.files(folder, "^(helper|setup).*[.]R$", full.names = TRUE, recursive = TRUE)
  shared <- attach(NULL, name = "helpers")
  on.exit(detach("helpers"))
  for (name in defined_names(helpers)) assign(name, function(...) NULL, envir = shared)
  if (folder == "tests") {
    attachNamespace("testthat")
    on.exit(detach("package:testthat"), add = TRUE)
  }
  lints <- lintr::lint_dir(folder, relative_path = FALSE)
  print(lints)
  length(lints)
}

invisible(loadNamespace("sunreg"))
options(lintr.linter_file = normalizePath(".lintr"))
folders <- commandArgs(trailingOnly = TRUE)
if (length(folders) == 0) folders <- c("R", "tests", "inst", "vignettes", "tools")
count <- sum(vapply(folders, lint_folder, 0))
cat(count, "lints\n")
quit(status = as.integer(count > 0))
