# Awkward data frames, for every model. All of this is settled before a method runs, so one method
# stands for all. The awkward column's name would be read as code by cli and by C's printf.

d <- every_response()
odd <- "{gr\u00f6\u00dfe} 5%s"
odd_text <- "} 5%s"
odd_rhs <- call("~", as.name(odd))
with_odd <- function(values) `[[<-`(d, odd, value = values)
rows_of <- function(x, rows) unname(as.matrix(x)[rows, , drop = FALSE])

#' New data that stand for the fitted rows: a dynamic model would otherwise forecast.
as_fitted <- function(data) cbind(data, .time = seq_len(nrow(data)))

test_models("an odd name stays text in fits, prints and errors", function(name) {
  fit <- fit_quietly(name, with_odd(d$g), odd_rhs)
  expect_equal(fitted(fit), fitted(fit_quietly(name, d, ~g)))
  expect_output(print(summary(fit)), odd_text, fixed = TRUE)
  expect_bad_input(predict(fit, with_odd("{%n}")), "} 5%s` has the new level \"{%n}\"")
  expect_bad_input(predict(fit, d), odd_text)
  expect_bad_input(fit_aloud(name, with_odd("{%n}"), odd_rhs), "} 5%s` has only one level")
})

test_models("Inf, NaN and numbers read as text name their column", function(name) {
  row <- which(d$pass)[2]
  for (value in c(Inf, NaN)) {
    expect_bad_input(fit_aloud(name, with_odd(replace(d$x, row, value)), odd_rhs),
                     paste0(odd_text, "` is ", value, " in row ", row))
  }
  for (value in c("1,5", "1 200", ".")) {
    expect_bad_input(
      fit_aloud(name, with_odd(replace(round(d$u, 3), row, value)), odd_rhs),
      paste0(odd_text, "` looks numeric but is text, with values such as \"", value)
    )
  }
})

test_models("unused levels are dropped", function(name) {
  spare <- transform(d, g = factor(g, c("first", levels(g), "last")))
  expect_equal(coef(fit_quietly(name, spare, ~g)), coef(fit_quietly(name, d, ~g)))
})

test_models("one new row without a response predicts as it was fitted", function(name) {
  d$rank <- ordered(d$g)
  new <- as_fitted(d)[5, c("x", "u", "g", "rank", "time", ".time", price_columns$price)]
  new$g <- as.character(new$g)
  for (rhs in c(~ poly(x, 2) + rank, ~ splines::ns(x, 2) + scale(u), ~ x * g)) {
    for (method in c("ep", "iid")) {
      coding <- if ("g" %in% all.vars(rhs)) list(g = "contr.sum")
      fit <- fit_quietly(name, d, rhs, method, contrasts = coding, draws = 100)
      expect_equal(rows_of(predict(fit, new), 1), rows_of(fitted(fit), 5), tolerance = 1e-6)
    }
  }
})

test_models("NA in new data spoils that row only", function(name) {
  fit <- fit_quietly(name, d)
  new <- as_fitted(d)[1:3, ]
  new$x[2] <- NA
  predicted <- predict(fit, new)
  expect_true(all(is.na(rows_of(predicted, 2))))
  expect_equal(rows_of(predicted, -2), rows_of(fitted(fit), c(1, 3)), tolerance = 1e-6)
})

test_models("NA follows `na.action`, and the count is shown", function(name) {
  gaps <- transform(d, x = replace(x, c(2, 9), NA))
  fit <- fit_quietly(name, gaps, na.action = na.exclude, prior = prior_normal(sd = 1))
  complete <- fit_quietly(name, d[-c(2, 9), ], prior = prior_normal(sd = 1))
  expect_equal(nobs(fit), nrow(d) - 2)
  expect_equal(rows_of(fitted(fit), -c(2, 9)), rows_of(fitted(complete), TRUE), tolerance = 1e-5)
  expect_true(all(is.na(rows_of(fitted(fit), c(2, 9)))))
  expect_output(print(fit), "2\\s+rows?\\s+[a-z\\s]*(dropped|missing)", perl = TRUE)
  expect_error(fit_aloud(name, gaps, na.action = na.fail), class = "sunreg_input_error")
})

test_models("a limit that is NA where it is not used keeps its row", function(name) {
  fit <- fit_quietly(name, d, right = ifelse(d$y == 0, NA, 100))
  expect_equal(coef(fit), coef(fit_quietly(name, d)))
}, c("tobit", "skewed", "mixed", "process", "dynamic"))

test_models("tibbles, data tables and labelled columns are plain data", function(name) {
  for (package in c("tibble", "data.table", "haven")) skip_if_not_installed(package)
  expected <- fit_quietly(name, d)
  labelled <- tibble::as_tibble(as_fitted(d))
  labelled$pass <- haven::labelled(as.numeric(d$pass), c(no = 0, yes = 1))
  for (column in c("x", "y", "z", "wage", "time", "price_a")) {
    labelled[[column]] <- haven::labelled(d[[column]], c(none = 0))
  }
  for (data in list(labelled, data.table::as.data.table(as_fitted(d)))) {
    fit <- fit_quietly(name, data)
    expect_equal(coef(fit), coef(expected))
    expect_equal(predict(fit, data), fitted(expected))
  }
})

test_models("a binary response's coding is announced, and a third value refused", function(name) {
  expected <- fit_quietly(name, d)
  for (codes in list(c(1, 2), c(-1, 1), c("{no} ", "{Yes}%s"))) {
    said <- capture_messages(fit <- fit_aloud(name, transform(d, pass = codes[pass + 1])))
    expect_match(gsub("\"", "", said), paste(codes[2], "as success"), fixed = TRUE)
    expect_equal(coef(fit), coef(expected))
  }
  d$pass <- rep_len(c("Yes", "no ", "YES"), nrow(d))
  expect_bad_input(fit_aloud(name, d), "\"no \", \"YES\", \"Yes\"")
}, c("probit", "mvprobit", "mixed", "selection"))

test_models("a dot over very many columns suggests a matrix term", function(name) {
  wide <- data.frame(d[c("pass", "z", "y", "choice")], matrix(d$u, nrow(d), 1020))[1:6, ]
  said <- tryCatch(fit_aloud(name, wide, ~.), sunreg_message = conditionMessage)
  expect_match(said, "matrix term")
}, c("probit", "mixed", "sequential", "dynamic"))

test_models("no rows, or no complete row, is an input error", function(name) {
  expect_error(fit_aloud(name, d[0, ]), class = "sunreg_input_error")
  expect_error(fit_aloud(name, transform(d, x = NA_real_)), class = "sunreg_input_error")
  expect_error(fit_aloud(name, d, weights = numeric(nrow(d))), class = "sunreg_input_error")
})

test_that("what only an unselected row's outcome would use does not cost the row", {
  d$shift <- ifelse(d$pass, d$u, NA)
  fit <- function(outcome) quick(selection_sun, pass ~ x, outcome, d, Sigma = diag(2))
  expect_same_fit(quick(selection_sun, pass ~ x, wage ~ 1, d, Sigma = diag(2), offset = shift),
                  fit(wage ~ offset(shift)))

  d$kind <- ifelse(d$pass, as.character(d$g), "unseen")
  by_kind <- fit(wage ~ kind)
  for (type in c("selection", "response")) {
    expect_equal(predict(by_kind, d, type = type), predict(by_kind, type = type))
  }
})

test_that("large numeric ids keep their digits", {
  long <- transform(priced_choices(), id = id + 1e15)
  fit <- quick(mnprobit_sun, chosen ~ age, long, ~price, "id", "option", Sigma = diag(2))
  expect_identical(rownames(fitted(fit)), paste0("1000000000000", 101:160))
})
