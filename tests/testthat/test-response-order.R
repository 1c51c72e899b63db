# Ordered classes whose labels were sorted as text, stray codes, and counts of each class.

d <- withr::with_seed(2, data.frame(x = rnorm(150), e = rnorm(150)))
d$class <- findInterval(d$x + d$e, c(-1, 0, 1)) + 1

test_that("words in alphabetical order are refused, unless the factor is ordered", {
  words <- c("low", "medium", "high", "Top")[d$class]
  refused <- "alphabetical order"
  expect_bad_input(ordinal_sun(factor(words) ~ x, d), refused)
  expect_bad_input(ordinal_sun(factor(substr(words, 1, 1)) ~ x, d), refused)
  expect_bad_input(mv_sun(cbind(factor(words), e) ~ x, d, c("ordinal", "gaussian")), refused)
  expect_bad_input(gp_sun(factor(words) ~ x, d, "ordinal"), refused)
  expect_bad_input(mnprobit_sun(words ~ x, d, type = "sequential"), refused)
  long <- data.frame(id = rep(1:150, each = 4), step = c("low", "medium", "high", "Top"))
  long$chosen <- long$step == words[long$id]
  expect_bad_input(
    mnprobit_sun(chosen ~ 1, long, id = "id", alternative = "step", type = "sequential"), refused
  )
  expected <- coef(quick(ordinal_sun, class ~ x, d))[["x"]]
  fine <- list(
    factor(words, c("low", "medium", "high", "Top")), cut(d$class, 0:4),
    ordered(c("bad", "fair", "good", "great")[d$class]), factor(LETTERS[d$class]),
    factor(paste("stage", c("I", "II", "III", "IV"))[d$class]),
    factor(c("1 low", "2 mid", "3 high", "4 top")[d$class])
  )
  for (y in fine) {
    expect_equal(coef(suppressMessages(quick(ordinal_sun, y ~ x, d)))[["x"]], expected)
  }
})

test_that("numerals that were sorted as text are taken in order of value", {
  expected <- quick(ordinal_sun, class ~ x, d)
  steps <- quick(mnprobit_sun, class ~ x, d, type = "sequential")
  numerals <- list(8:11, c(-2, -1, 0, 1), paste0("Q", 8:11),
                   c("(0,5]", "(5,10]", "(10,20]", "(20,Inf]"), c("<5", "5-9", "10-19", "20+"))
  for (labels in lapply(numerals, as.character)) {
    d$text <- labels[d$class]
    for (formula in c(factor(text) ~ x, ordered(text) ~ x)) {
      expect_message(fit <- quick(ordinal_sun, formula, d), "in order of value")
      expect_same_fit(fit, expected)
      expect_equal(colnames(fitted(fit)), labels)
    }
    expect_same_fit(suppressMessages(quick(mnprobit_sun, text ~ x, d, type = "sequential")), steps)
  }
  d$text <- replace(as.character(d$class + 7), 1:3, "none")
  expect_same_fit(suppressMessages(quick(ordinal_sun, ordered(text) ~ x, d, subset = -(1:3))),
                  quick(ordinal_sun, class ~ x, d[-(1:3), ]))
  reversed <- quick(ordinal_sun, ordered(class, 4:1) ~ x, d)
  expect_equal(coef(reversed)[["x"]], -coef(expected)[["x"]], tolerance = 1e-3)
})

test_that("classes are read whatever their encoding", {
  expected <- quick(ordinal_sun, class ~ x, d)
  for (odd in c("\xc3\xa9lev\xc3\xa9", "\xe9lev\xe9")) {
    labels <- c(odd, "nul", "bas", "moyen")
    d$text <- labels[d$class]
    expect_same_fit(quick(ordinal_sun, ordered(text, labels) ~ x, d), expected)
    expect_length(coef(quick(mnprobit_sun, text ~ x, d)), 6)
    expect_bad_input(mnprobit_sun(text ~ x, d, type = "sequential"), "alphabetical order")
    expect_message(quick(probit_sun, text ~ x, d, subset = class < 3), "as success")
  }
})

test_that("a survey's codes for no answer get a warning", {
  for (stray in list(c(8, 9), 9, -1, c(-2, -1), c(-9, -8), c(-1, 9), c(-1, 99))) {
    for (scale in list(1:5, 0:4)) {
      expect_warning(warn_stray_codes(sort(c(scale, stray)), "y"),
                     paste("classes", min(scale), "to", max(scale)))
    }
  }
  for (codes in list(-1:1, -2:2, -2:3, c(-2, -1, 1, 2), 0:10, 1:9, c(0, 2:9))) {
    expect_silent(warn_stray_codes(codes, "y"))
  }
  d$class[1:6] <- 8:9
  expect_warning(quick(ordinal_sun, class ~ x, d), "code 8, 9", class = "sunreg_data_warning")
})

test_that("counts of each class are not taken for several responses", {
  cells <- data.frame(dose = 1:4, none = c(9, 7, 6, 1), mild = c(5, 9, 9, 8), bad = c(0, 3, 7, 9))
  cells$counts <- as.matrix(cells[-1])
  expect_bad_input(ordinal_sun(cbind(none, mild, bad) ~ dose, cells), "count as `weights`")
  expect_bad_input(ordinal_sun(counts ~ dose, cells), "count as `weights`")
  d$other <- rep(1:2, 75)
  expect_s3_class(quick(ordinal_sun, cbind(class, other) ~ x, d, draws = 0), "sunfit_mv")
})
