# Fits saved by fixtures/write.R, which every later release must open.

saved <- read_saved()

test_that("the fixtures cover every model, method and kind of posterior in format 2", {
  current <- Filter(function(x) x$fit$format_version == 2L, saved)
  expect_setequal(sub("^v[0-9]+-", "", names(current)),
                  c(names(every_model), "general", "grouped", "ordinal", "robust", "truncated",
                    "horseshoe", "logit-ep", "scale-ep", "no-draws", "grouped-no-draws"))
  expect_setequal(vapply(current, function(x) x$fit$method, ""), every_method)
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

test_that("a fit of version 1 gets the spec that version 2 has, and loses nothing", {
  for (name in c(names(every_model), "general")) {
    old <- saved[[paste0("v1-", name)]]$fit
    upgraded <- upgrade_version_1(old)
    built <- saved[[paste0("v2-", name)]]$fit
    expect_identical(class(upgraded), class(built))
    expect_identical(class(upgraded$spec), class(built$spec))
    expect_setequal(names(upgraded$spec), names(built$spec))
    same <- setdiff(names(built$spec), c("data", "equations", "mean_equation"))
    expect_equal(unclass(upgraded$spec)[same], unclass(built$spec)[same], label = name)
    kept <- c(unclass(upgraded), unclass(upgraded$spec))
    changed <- c("format_version", "response", "responses", "width", "data", "priors", "settings",
                 "diagnostics")
    unchanged <- setdiff(names(old)[lengths(old) > 0], changed)
    expect_identical(kept[unchanged], unclass(old)[unchanged], label = name)
    expect_identical(check_fit(upgraded)$format_version, fit_format_version)
  }
})
