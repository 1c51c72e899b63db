small <- lm_sun(mpg ~ wt, mtcars, seed = 1)
large <- lm_sun(mpg ~ wt + hp, mtcars, seed = 1)

test_that("stepwise selection is refused with a remedy", {
  refused <- function(code) expect_error(code, "loo::loo", class = "sunreg_input_error")
  refused(drop1(large))
  refused(add1(small, ~ . + hp))
  refused(step(large, trace = 0))
})

test_that("compare_performance() is refused with a remedy", {
  skip_if_not_installed("performance")
  expect_error(
    performance::compare_performance(small, large), "loo::loo_compare",
    class = "sunreg_input_error"
  )
})

test_that("compare_parameters() takes the fits' tables", {
  skip_if_not_installed("parameters")
  first <- parameters::model_parameters(small)
  second <- parameters::model_parameters(large)
  table <- parameters::compare_parameters(first, second)
  expect_equal(table$Coefficient.second[table$Parameter == "hp"], coef(large)[["hp"]])
  expect_match(capture.output(print(table)), "hp", all = FALSE)
})
