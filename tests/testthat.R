library(testthat)
library(sunreg)

test_check("sunreg")
