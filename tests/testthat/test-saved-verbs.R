# Every verb on the fits of format version 1.

saved <- read_saved()

test_that("`every_verb` has each method for fits, and each function that takes one", {
  methods <- getNamespaceInfo("sunreg", "S3methods")
  generics <- unlist(methods[startsWith(unlist(methods[, 2]), "sunfit"), 1])
  takes_fit <- function(name) "fit" %in% names(formals(getExportedValue("sunreg", name)))
  always_refused <- c("AIC", "BIC", "anova", "lrtest", "get_loglikelihood", "get_deviance",
                      "p_value", "add1", "drop1", "extractAIC", "ellipsis_info")
  verbs <- c(generics, Filter(takes_fit, getNamespaceExports("sunreg")))
  expect_identical(setdiff(verbs, c(names(every_verb), always_refused)), character())
})

for (name in c(names(every_model), "general")) {
  test_that(paste("the saved", name, "fit works with every verb that a new one does"), {
    skip_without_verb_packages()
    old <- saved[[paste0("v1-", name)]]
    current <- saved[[paste0("v2-", name)]]
    for (verb in names(every_verb)) {
      found <- verb_result(every_verb[[verb]], old$fit, old$newdata)
      if (inherits(found, "error")) {
        refusal <- verb_result(every_verb[[verb]], current$fit, current$newdata)
        expect_identical(conditionMessage(found), conditionMessage(refusal), label = verb)
        expect_true(inherits(found, "sunreg_input_error") || verb == "emm_basis", label = verb)
      } else {
        # A verb that read the old layout as it is would miss the spec.
        upgraded <- verb_result(every_verb[[verb]], check_fit(old$fit), old$newdata)
        expect_equal(found, upgraded, label = verb)
      }
    }
  })
}
