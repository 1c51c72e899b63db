# The frames and designs of additive formulas, against R's own.

additive_data <- function() {
  set.seed(1)
  data <- data.frame(
    y = rnorm(12), count = c(NA, 2:12), g = factor(c(NA, rep_len(c("b", "a", "c"), 11))),
    text = rep(c("u", "v"), 6), flag = rep(c(TRUE, FALSE, NA), 4), rank = ordered(rep(1:3, 4)),
    `odd name` = c(rnorm(11), NA), day = as.Date("2020-01-01") + 1:12, row.names = letters[1:12],
    check.names = FALSE
  )
  data$m <- matrix(rnorm(24), 12)
  data$named <- cbind(p = 1:12, q = 12:1)
  data$lone <- cbind(p = rnorm(12))
  data
}

test_that("a frame of named columns is the one that model.frame() gives", {
  data <- additive_data()
  for (formula in c(y ~ count + g + text + flag + rank + `odd name`, g ~ 1, ~ count:g)) {
    terms <- terms(formula)
    expected <- model.frame(terms, data, na.action = NULL)
    attr(terms, "predvars") <- attr(terms, "variables")
    frame <- sunreg:::named_frame(terms, data)
    expect_identical(as.list(frame), as.list(expected))
    expect_identical(row.names(frame), row.names(expected))
  }
  for (formula in c(y ~ m, y ~ day, y ~ log(count), y ~ absent)) {
    terms <- terms(formula)
    attr(terms, "predvars") <- attr(terms, "variables")
    expect_null(sunreg:::named_frame(terms, data))
  }
})

test_that("an additive design is the one that model.matrix() gives", {
  data <- additive_data()
  both <- function(formula) {
    frame <- model.frame(formula, data, na.action = NULL)
    expected <- model.matrix(formula, frame)
    rownames(expected) <- NULL
    list(sunreg:::additive_design(terms(frame), frame), expected)
  }
  additive <- c(
    y ~ count + g + `odd name` + factor(text), y ~ 0 + m + named + lone, ~ poly(y, 2) + I(count^2),
    text ~ offset(y) + g + count
  )
  for (designs in lapply(additive, both)) expect_identical(designs[[1]], designs[[2]])
  others <- c(y ~ 0 + g, y ~ rank, y ~ flag, y ~ count * g, y ~ C(g, sum), y ~ 1, y ~ g + count - g)
  for (designs in lapply(others, both)) expect_null(designs[[1]])
  old <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(old))
  expect_null(both(y ~ g)[[1]])
})
