# Calls every routine of the Rust binding on tiny problems, for a memory checker to watch.
#
#     Rscript inst/validation/memory-safety.R torture
#     R -d "valgrind --error-exitcode=1" --vanilla -f inst/validation/memory-safety.R
#
# The calls that the public functions make are recorded, then made again and compared. With
# `torture`, R collects garbage at every allocation while they are made again.

library(sunreg)
torture <- "torture" %in% commandArgs(TRUE)
backend <- asNamespace("sunreg")
routines <- ls(backend, pattern = "^rs_")

calls <- list()
record <- function(routine, arguments) calls[[length(calls) + 1]] <<- list(routine, arguments)
for (routine in routines) {
  tracer <- bquote(.(record)(.(routine), mget(.(names(formals(backend[[routine]]))))))
  suppressMessages(trace(routine, tracer, where = backend, print = FALSE))
}

set.seed(1)
d <- data.frame(x = rnorm(10), z = rnorm(10), pass = c(TRUE, FALSE))
d$y <- pmax(d$z, 0)
options(sunreg.threads = 2)
control <- sun_control(warmup = 5, progress = TRUE)
invisible(suppressWarnings({
  for (method in c("iid", "hmc", "gibbs", "pfm", "mf", "ep")) {
    fit <- tobit_sun(y ~ x, d, method = method, draws = 40, control = control)
  }
  predict(fit, d[1:2, ], interval = "prediction")
  check_approximation(fit)
  probit_sun(x > 0 ~ x, d, method = "ep", draws = 0)
  rated <- transform(d, rating = findInterval(z, c(-0.5, 0.5)), g = 1:2)
  predict(ordinal_sun(rating ~ x + (1 | g), rated, method = "ep", draws = 10), rated[1:2, ])
  simulate(mv_sun(cbind(z, pass) ~ x, d, c("gaussian", "probit"), method = "ep", draws = 10))
  predict(gp_sun(pass ~ x, d, kernel = kernel_rbf(1), method = "ep", draws = 10), d[1, ])
  as_sun(gp_sun(pass ~ x, d, kernel = kernel_rbf(1, 1), method = "ep", draws = 0))
  coef(dynamic_sun(pass ~ x, d, W = 0.1, method = "ep", draws = 10), type = "filtered")
  dist <- sun(c(0, 0), diag(2), matrix(0.5, 2), 0, matrix(1))
  sun_density(sun_condition(dist, 1, 0.3), 0)
  list(sun_moments(dist), dist$Delta)
  tmvn_sample(5, c(0, 0), diag(2) + 1, lower = 0)
  mvn_prob(0, Sigma = diag(4) + 1, tol = 0.1)
  lm_sun(z ~ x, d, sigma = 1, draws = 5e4)
  try(tobit_sun(y ~ x, d, draws = 1e12), silent = TRUE)
}))
for (routine in routines) suppressMessages(untrace(routine, where = backend))
missed <- setdiff(routines, vapply(calls, `[[`, "", 1))
if (length(missed) > 0) stop("Nothing here calls ", toString(missed))

calls <- unique(calls)
for (call in calls) {
  expected <- do.call(backend[[call[[1]]]], call[[2]])
  gctorture(torture)
  actual <- do.call(backend[[call[[1]]]], call[[2]])
  gctorture(FALSE)
  stopifnot(identical(actual, expected))
}
cat(length(calls), "calls of", length(routines), "routines gave the same results twice.\n")
