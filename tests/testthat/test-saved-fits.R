# Fits saved by fixtures/write.R, which every later release must open.

saved <- read_saved()
built <- lapply(stats::setNames(nm = saved_names), make_saved)

#' The path of each entry of a fit that holds something, such as `$spec$responses$*$family`.
entry_paths <- function(x, path = "") {
  if (!is.list(x) || is.data.frame(x)) {
    return(if (length(x) > 0L) path)
  }
  # These lists are named by the user's variables.
  is_keyed <- grepl("\\$(responses|frames|groups|effects|counts|xlevels|contrasts)$", path)
  names <- if (is_keyed || is.null(names(x))) rep("*", length(x)) else names(x)
  unique(unlist(Map(entry_paths, unclass(x), paste0(path, "$", names)), use.names = FALSE))
}

test_that("the recipes cover every method and kind of posterior", {
  expect_setequal(vapply(built, function(x) x$fit$method, ""), every_method)
  kinds <- vapply(built, function(x) x$fit$posterior$kind, "")
  expect_setequal(kinds, c("moments", "sites", "draws"))
  expect_setequal(vapply(built, function(x) x$fit$format_version, 0L), fit_format_version)
})

test_that("each recipe has a fixture in today's format, which holds what a new fit does", {
  prefix <- paste0("v", fit_format_version, "-")
  expect_setequal(grep(prefix, names(saved), value = TRUE), paste0(prefix, saved_names))
})

test_that("docs/saved-fits.md describes every entry of a fit and of its spec", {
  page <- test_path("..", "..", "docs", "saved-fits.md")
  skip_if_not(file.exists(page))
  text <- paste(readLines(page), collapse = "\n")
  names <- unique(unlist(lapply(built, function(x) c(names(x$fit), names(x$fit$spec)))))
  is_described <- vapply(paste0("`", names, "`"), grepl, NA, text, fixed = TRUE)
  expect_identical(names[!is_described], character())
})

for (name in names(saved)) {
  test_that(paste("the saved fit", name, "prints, and gives the values saved with it"), {
    fit <- saved[[name]]$fit
    expect_output(print(fit), fit$title, fixed = TRUE)
    expect_output(print(summary(fit)), "Method")
    expect_equal(saved_values(fit, saved[[name]]$newdata), saved[[name]]$values, tolerance = 1e-6)
  })

  test_that(paste("the saved fit", name, "opens with the entries of a new one"), {
    opened <- check_fit(saved[[name]]$fit)
    new <- built[[sub("^v[0-9]+-", "", name)]]$fit
    expect_identical(check_fit(opened), opened)
    expect_identical(class(opened), class(new))
    expect_identical(class(opened$spec), class(new$spec))
    # Later runs record more, and a later default may have a map or be widened.
    varying <- c("^\\$diagnostics", "\\$noise\\$map$", "\\$normal\\$(cov|sd|column|anchor|centre)$")
    # Version 1 had no HMC.
    if (opened$method != new$method) varying <- c(varying, "^\\$(posterior|hyper)")
    paths <- lapply(list(opened, new), function(fit) {
      grep(paste(varying, collapse = "|"), entry_paths(fit), invert = TRUE, value = TRUE)
    })
    expect_identical(setdiff(paths[[1]], paths[[2]]), character())
    expect_identical(setdiff(paths[[2]], paths[[1]]), character())
  })
}

test_that("a fit holds no design matrix", {
  withr::local_seed(1)
  d <- data.frame(g = gl(50, 100), y = runif(5000) < 0.5)
  fit <- quick(probit_sun, y ~ g, d, draws = 0)
  expect_lt(length(serialize(fit, NULL)), 8 * 5000 * 50 / 8)
})
