# Lints every R file and vignette with the rules in .lintr. Run it from the top of the checkout,
# with the current sunreg installed: lintr looks up the package's functions in its namespace.
#
# Arguments: folders or files, by default all. If SUNREG_LINT_CACHE names a folder, a file that was
# clean is passed over until it changes, or the rules do, or the arguments of a function it names.

#' The names that `files` assign at their top level.
defined_names <- function(files) {
  expressions <- unlist(lapply(files, function(file) as.list(parse(file))))
  assignments <- Filter(function(e) is.call(e) && identical(e[[1]], quote(`<-`)), expressions)
  vapply(assignments, function(e) deparse(e[[2]]), "")
}

#' What the helper files of a top-level folder define.
helper_names <- function(folder) {
  defined_names(list.files(folder, "^(helper|setup).*[.]R$", full.names = TRUE, recursive = TRUE))
}

top_folder <- function(file) sub("/.*", "", file)

#' The printed lints of one file. lintr reads it alone, so it is told what the `helpers` define.
lint_file <- function(file, helpers) {
  shared <- attach(NULL, name = "helpers")
  on.exit(detach("helpers"))
  for (name in helpers) assign(name, function(...) NULL, envir = shared)
  if (top_folder(file) == "tests") {
    attachNamespace("testthat")
    on.exit(detach("package:testthat"), add = TRUE)
  }
  show <- function(lint) paste(utils::capture.output(print(lint)), collapse = "\n")
  vapply(lintr::lint(file), show, "")
}

#' A hash of all that the lints of `file` depend on.
cache_key <- function(file, helpers, rules) {
  lines <- readLines(file)
  words <- unique(c(unlist(strsplit(lines, "[^[:alnum:]._]+")), "%||%"))
  package <- mget(intersect(words, names(asNamespace("sunreg"))), asNamespace("sunreg"))
  arguments <- vapply(package, function(x) if (is.function(x)) toString(formalArgs(x)) else "-", "")
  text <- tempfile()
  on.exit(unlink(text))
  writeLines(c(rules, file, lines, names(package), arguments, intersect(words, helpers)), text)
  unname(tools::md5sum(text))
}

invisible(lapply(c("sunreg", "lintr", "testthat"), loadNamespace))
options(lintr.linter_file = normalizePath(".lintr"))
paths <- commandArgs(trailingOnly = TRUE)
if (length(paths) == 0) paths <- c("R", "tests", "inst", "vignettes", "tools")
files <- c(
  paths[!dir.exists(paths)],
  list.files(paths, "[.][Rr](md)?$", full.names = TRUE, recursive = TRUE)
)
helpers <- sapply(unique(top_folder(files)), helper_names, simplify = FALSE)[top_folder(files)]

cache <- Sys.getenv("SUNREG_LINT_CACHE", tempfile())
dir.create(cache, showWarnings = FALSE, recursive = TRUE)
rules <- c(
  R.version.string, getNamespaceVersion("lintr"), readLines(".lintr"), readLines("tools/lint.R"),
  grep("^import", readLines("NAMESPACE"), value = TRUE)
)
stamps <- file.path(cache, mapply(cache_key, files, helpers, MoreArgs = list(rules = rules)))
stale <- which(!file.exists(stamps))

lint_and_stamp <- function(i) {
  lints <- lint_file(files[i], helpers[[i]])
  if (length(lints) == 0) file.create(stamps[i])
  lints
}
cores <- if (.Platform$OS.type == "unix") max(1, parallel::detectCores(), na.rm = TRUE) else 1
lints <- parallel::mclapply(stale, lint_and_stamp, mc.cores = min(cores, 8))
# A worker that failed leaves its error's text, and one that died leaves NULL.
lints[vapply(lints, is.null, NA)] <- "A worker died."
lints <- as.character(unlist(lints))
writeLines(lints)
cat(length(lints), "lints in", length(files), "files, of which", length(stale), "were read\n")
quit(status = as.integer(length(lints) > 0))
