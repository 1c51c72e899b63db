# People share fits. One holds the variables and rows that its model uses, and nothing else.

secret_number <- 0.7318264509

#' Does a saved `object` hold the planted number, or the word "secret"?
leaks <- function(object) {
  bytes <- serialize(object, NULL)
  number <- writeBin(secret_number, raw(), endian = "big")
  length(grepRaw("secret", bytes, fixed = TRUE)) + length(grepRaw(number, bytes, fixed = TRUE)) > 0
}

# The first four rows are to be left out. They hold secrets in the columns that the models use.
planted <- function() {
  d <- every_response(44)
  d$ok <- seq_len(44) > 4
  d$name <- paste0("secret", 1:44)
  d$income <- secret_number
  d$id <- factor(ifelse(d$ok, paste0("id", seq_len(44) %% 8), "secret"))
  d$g <- factor(ifelse(d$ok, as.character(d$g), "secret"), c("a", "secret", "b", "c"))
  d$w <- ifelse(d$ok, 1, secret_number)
  d$x[1:4] <- d$price_a[1:4] <- d$z[1:4] <- secret_number
  row.names(d)[1:4] <- paste0("secret", 1:4)
  attr(d$u, "label") <- comment(d$g) <- attr(d, "source") <- "secret"
  d
}
d <- planted()
kept <- droplevels(d[d$ok, ])

test_that("the search finds what is planted", {
  expect_true(leaks(list(d$income)))
  expect_true(leaks(local(function() NULL, list2env(list(hidden = d$name), parent = globalenv()))))
})

test_models("no other column, row, level or note is saved, by any kind of call", function(name) {
  rhs <- if (name %in% c("process", "dynamic")) ~ x + u + g else ~ x + u + g + (1 | id)
  named <- fit_quietly(name, d, rhs, subset = quote(ok), draws = 20)
  plain <- fit_quietly(name, kept, rhs, draws = 20)
  arguments <- lapply(named$call[-1L], function(x) if (is_literal_formula(x)) eval(x) else x)
  arguments[c("data", "subset", "offset")] <- list(d, d$ok, d$w - 1)
  by_value <- suppressMessages(despite_warnings(do.call(eval(named$call[[1L]]), arguments)))
  for (fit in list(named, by_value)) {
    expect_false(leaks(fit))
    expect_equal(predict(fit, kept[1:3, ]), predict(plain, kept[1:3, ]))
  }
  expect_same_fit(suppressMessages(despite_warnings(update(by_value))), plain)
})

test_that("a data frame that a term names is not saved", {
  formulas <- c(
    d$y ~ d$x, d[["y"]] ~ d[["x"]], d[, "y"] ~ d[, 1], with(d, y) ~ with(d, x),
    y ~ I(u - mean(d$u)), y ~ I(u - d$x), y ~ I(u - colMeans(d[1:2])[2]), y ~ x + (1 | d$id),
    y ~ x + offset(d$z), y ~ ifelse(u > 2, d$x, 0), y ~ I(u / mean(d$income * 1:44))
  )
  for (formula in formulas) {
    fit <- suppressMessages(quick(tobit_sun, formula, d, subset = ok, sigma = 1))
    expect_false(leaks(fit), label = deparse1(formula))
  }
  fit <- quick(tobit_sun, y ~ I(u - mean(d$u)), d, subset = d$ok, weights = d$w, left = x - d$x,
               offset = d$x, sigma = u / mean(d$u))
  expect_false(leaks(fit))
  expect_equal(predict(fit, cbind(kept, offset = kept$x), "link"), predict(fit, type = "link"))
})

test_that("terms of the fitted rows alone can be fitted again, and lookups serve new rows", {
  made <- local({
    people <- kept
    row.names(people) <- people$name
    rates <- data.frame(group = c("a", "b", "c"), rate = c(1, 4, 2), owner = "secret")
    centred <- function(v) v - mean(people$u)
    list(
      quick(lm_sun, people$z ~ people$x),
      quick(lm_sun, z ~ rates$rate[match(g, rates$group)] + centred(u), kept)
    )
  })
  expect_false(leaks(made))
  made <- unserialize(serialize(made, NULL))
  expect_same_fit(update(made[[1]]), made[[1]])
  expect_equal(predict(made[[2]], kept[1:3, ]), fitted(made[[2]])[1:3])
})

test_that("a vector from the workspace in a by-row argument is a variable", {
  fit <- local({
    shift <- d$x
    quick(tobit_sun, y ~ u, d, subset = ok, offset = u + shift)
  })
  expect_false(leaks(fit))
  expect_equal(predict(fit, cbind(kept, shift = kept$x)), fitted(fit))
})

test_that("a variable that the formula takes out is neither saved nor needed", {
  some <- kept[c("y", "name", "x", "income", "u")]
  expected <- quick(tobit_sun, y ~ x + offset(u), some)
  formula <- y ~ . - name - income - u + offset(u)
  fits <- list(
    quick(tobit_sun, formula, some), quick(tobit_sun, y ~ name * x - name / x + offset(u), some),
    do.call(quick, list(tobit_sun, formula, some)),
    local({
      gone <- some
      quick(tobit_sun, y ~ . - name - income - u + offset(u), gone)
    })
  )
  for (fit in fits) {
    expect_false(leaks(fit))
    expect_equal(predict(fit, some[c("x", "u")]), fitted(expected))
    expect_same_fit(update(fit), expected)
  }
  some$name[2] <- NA
  expect_equal(nobs(quick(tobit_sun, formula, some)), nobs(lm(formula, some)))
})

test_that("rows with a missing value are not saved, and a series keeps their times", {
  gaps <- d[c(5:20, 1, 21:44), ]
  gaps$u[17] <- NA
  row.names(gaps) <- NULL
  for (model in c(tobit_sun, function(...) dynamic_sun(..., family = "tobit", W = 0.1))) {
    expect_false(leaks(quick(model, y ~ x + u + g, gaps, sigma = 1)))
  }
  fit <- do.call(quick, list(dynamic_sun, y ~ x + u + g, gaps, "tobit", W = 0.1, sigma = 1))
  expect_false(leaks(fit))
  expect_equal(coef(update(fit)), coef(fit))
})

test_that("unused levels stay where a term reads a factor's codes or order", {
  kept$size <- factor(kept$g, c("none", "a", "b", "c"), ordered = TRUE)
  new <- data.frame(size = factor(c("none", "a", "c")))
  weight <- c(5, 1, 2, 7)
  for (term in c(quote(I(size >= "b")), quote(weight[size]), quote(as.numeric(size)))) {
    fit <- quick(lm_sun, as.formula(call("~", quote(z), term)), kept)
    values <- eval(term, list(size = factor(new$size, levels(kept$size), ordered = TRUE)))
    expect_equal(unname(predict(fit, new)), coef(fit)[[1]] + coef(fit)[[2]] * c(values))
  }
  expect_false(leaks(quick(lm_sun, z ~ relevel(g, "b") + I(id == "id1"), d, subset = ok)))
})

test_that("functions, priors and formulas bring neither their environment nor their script", {
  script <- "function(d) {
    hidden <- d # secret
    own <- function(n, ..., scale = function(x) { x }) { contr.sum(n) }
    near <- function(a, b) exp(-outer(a[, 1], b[, 1], `-`)^2)
    fit <- function(f, ..., method = 'ep') do.call(f, list(..., method = method, draws = 20))
    list(
      fit(lm_sun, z ~ g, d, contrasts = list(g = own), na.action = function(frame) frame),
      fit(gp_sun, pass ~ u, d, kernel = near, mean = ~x),
      fit(gp_sun, pass ~ u, d, kernel = kernel_linear(1) + near),
      fit(gp_sun, pass ~ u, d, kernel = kernel_skew(kernel_rbf(1, 1), d[1:2, ], 1)),
      fit(lm_sun, z ~ x, d, subset = setNames(seq_len(40) < 35, d$name)),
      fit(lm_sun, z ~ x, list2env(d), sigma = prior_log_linear(~u, sd = 1)),
      fit(mvprobit_sun, list(pass ~ x, vote ~ u), d, Sigma = diag(2)),
      fit(lm_sun, z ~ x + u, d, prior = prior_horseshoe(except = ~x), method = 'hmc'),
      fit(lm_sun, z ~ x, as.matrix(d[c('z', 'x', 'income')])),
      eval(bquote(lm_sun(z ~ x, subset(.(d), u > 0), draws = 20))),
      lm_sun(z ~ sapply(x, function(v) { v^2 }), d, na.action = function(frame) { frame },
             offset = sapply(u, function(v) v), draws = 20)
    )
  }"
  fits <- despite_warnings(eval(parse(text = script, keep.source = TRUE), globalenv())(kept))
  for (fit in fits) {
    expect_false(leaks(fit), label = call_text(fit$call))
    expect_equal(predict(fit, kept[1:3, ]), take_rows(fitted(fit), 1:3), ignore_attr = TRUE)
  }
  for (fit in fits[1:10]) expect_same_fit(despite_warnings(update(fit, seed = fit$seed)), fit)
})

test_that("long choice data keeps no identifier of a choice that was left out", {
  long <- data.frame(
    id = factor(rep(ifelse(d$ok, row.names(d), d$name), each = 3)), option = letters[1:3],
    person = rep(d$id, each = 3), price = c(t(d[4:6])), ok = rep(d$ok, each = 3)
  )
  long$chosen <- long$option == rep(d$choice, each = 3)
  fit <- suppressMessages(quick(
    mnprobit_sun, chosen ~ 1 + (1 | person), long, varying = ~price, id = "id",
    alternative = "option", Sigma = diag(3), random = 1, subset = ok
  ))
  expect_false(leaks(fit))
  expect_equal(predict(fit, long[long$ok, ]), fitted(fit))
})
