# Fits saved by fixtures/write.R, which every later release must open.

paths <- list.files(test_path("fixtures"), "\\.rds$", full.names = TRUE)
saved <- stats::setNames(lapply(paths, readRDS), sub("\\.rds$", "", basename(paths)))

test_that("the fixtures cover every model, method and kind of posterior in today's format", {
  current <- Filter(function(x) x$fit$format_version == fit_format_version, saved)
  expect_setequal(sub("^v[0-9]+-", "", names(current)), c(names(every_model), "general"))
  expect_setequal(vapply(current, function(x) x$fit$method, ""), five_methods)
  kinds <- vapply(current, function(x) x$fit$posterior$kind, "")
  expect_setequal(kinds, c("moments", "sites", "draws"))
})

for (name in names(saved)) {
  test_that(paste("the saved fit", name, "prints, and gives the values saved with it"), {
    fit <- saved[[name]]$fit
    expect_output(print(fit), fit$title, fixed = TRUE)
    expect_output(print(summary(fit)), "Method")
    expect_equal(saved_values(fit, saved[[name]]$newdata), saved[[name]]$values, tolerance = 1e-6)
  })
}
