# Shared by the benchmarks. With sunreg installed, run any script here that is not a helper:
#
#   Rscript inst/bench/exact-draws.R
#
# SUNREG_BENCH_QUICK=true takes fewer repetitions. TOBITSUN_FILE is the path of functionsTobit.R
# from https://github.com/niccoloanceschi/TobitSUN. A ratio above 1 means that sunreg is faster.

quick <- isTRUE(as.logical(Sys.getenv("SUNREG_BENCH_QUICK")))

source_helper <- function(name) {
  source(system.file("bench", paste0("helper-", name, ".R"), package = "sunreg", mustWork = TRUE))
}

#' A data set of an installed package.
package_data <- function(name, package) {
  get(data(list = name, package = package, envir = environment()))
}

#' The least effective sample size over the columns of `draws`, by one estimator for everybody.
#' The rows are `chains` of equal length, one after another.
least_ess <- function(draws, chains = 1, estimator = posterior::ess_bulk) {
  each <- function(values) suppressWarnings(estimator(matrix(values, ncol = chains)))
  min(apply(as.matrix(draws), 2, each), na.rm = TRUE)
}

#' Time `run()`: `list(seconds, value)`, the median over batches and the first call's result.
#'
#' A short call is repeated until a batch outlasts the clock's resolution many times over.
timed <- function(run, budget = if (quick) 0.15 else 0.5) {
  batch <- function(calls) {
    start <- Sys.time()
    for (call in seq_len(calls)) value <- run()
    list(seconds = as.numeric(Sys.time() - start, units = "secs") / calls, value = value)
  }
  first <- batch(1)
  if (first$seconds > 3 * budget) {
    return(first)
  }
  batches <- if (quick) 3 else 5
  calls <- ceiling(budget / batches / first$seconds)
  first$seconds <- median(replicate(batches, batch(calls)$seconds))
  first
}

#' `timed()` for a peer's sampler, which may print its settings.
timed_quietly <- function(run) {
  set.seed(1)
  utils::capture.output(result <- timed(run))
  result
}

#' `timed()` on one thread and on two: `list(seconds, value)`, with two times.
timed_by_threads <- function(run) {
  runs <- lapply(1:2, function(threads) {
    before <- options(sunreg.threads = threads)
    on.exit(options(before))
    suppressMessages(suppressWarnings(timed(run), classes = "sunreg_warning"))
  })
  list(seconds = c(runs[[1]]$seconds, runs[[2]]$seconds), value = runs[[2]]$value)
}

#' The columns that every comparison has. `peer` is one time and `ours` two, in seconds.
comparison <- function(peer, ours) {
  data.frame(`peer (s)` = peer, `1 thread (s)` = ours[1], `2 threads (s)` = ours[2],
             `ratio, 1 thread` = peer / ours[1], `ratio, 2 threads` = peer / ours[2],
             check.names = FALSE)
}

#' Call `row()` on each element of `items` and stack the data frames.
stack_rows <- function(items, row) do.call(rbind, lapply(items, row))

#' Whether a peer's package is installed. Says so if it is not.
has_peer <- function(package) {
  present <- suppressMessages(requireNamespace(package, quietly = TRUE))
  if (!present) cat("Missing, and left out: package ", package, ".\n\n", sep = "")
  present
}

print_heading <- function(title) {
  cpu <- if (file.exists("/proc/cpuinfo")) readLines("/proc/cpuinfo")
  cpu <- grep("^model name", cpu, value = TRUE)
  cat("## ", title, "\n\n", R.version.string, "; sunreg ", format(packageVersion("sunreg")), "; ",
      if (length(cpu) > 0) sub(".*: ", "", cpu[1]) else R.version$arch, "; ",
      parallel::detectCores(), " cores; BLAS ", basename(dirname(extSoftVersion()[["BLAS"]])),
      " with OPENBLAS_NUM_THREADS ", Sys.getenv("OPENBLAS_NUM_THREADS", "unset"),
      if (quick) "; quick mode", ".\n\n", sep = "")
}

#' Print a data frame as a Markdown table, with three significant digits.
print_table <- function(table) {
  as_text <- function(value) {
    if (is.double(value)) value <- signif(value, 3)
    if (is.na(value)) "" else format(value, big.mark = ",", scientific = 2)
  }
  cells <- lapply(table, function(column) vapply(column, as_text, ""))
  lines <- c(paste(names(table), collapse = " | "),
             paste(rep("---", ncol(table)), collapse = " | "),
             do.call(paste, c(unname(cells), sep = " | ")))
  cat(paste("|", lines, "|\n"), "\n", sep = "")
}

#' Print the geometric mean and the least of a table's ratios.
print_ratios <- function(table, label = "Ratios") {
  ratios <- table[c("ratio, 1 thread", "ratio, 2 threads")]
  if (!anyNA(ratios)) {
    figures <- sprintf("geometric mean %.3g, least %.3g", exp(colMeans(log(ratios))),
                       vapply(ratios, min, 0))
    cat(label, " on one thread: ", figures[1], ". On two: ", figures[2], ".\n\n", sep = "")
  }
}

#' A probit data set with an intercept and `p - 1` normal predictors, as the matrix `x` and `y`.
simulate_probit <- function(n, p, seed = 1) {
  set.seed(seed)
  x <- rnorm(n * p)
  dim(x) <- c(n, p)
  x[, 1] <- 1
  list(x = x, y = drop(x %*% rnorm(p, sd = 1 / sqrt(p))) + rnorm(n) > 0)
}
