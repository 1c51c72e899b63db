# EP for a Gaussian process against one Cholesky factorisation, and against kernlab.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("memory")

#' Classify `n` points under a fixed kernel in this process, which should be a fresh one.
measure_process <- function(n, threads) {
  source(system.file("bench", "helper-memory.R", package = "sunreg", mustWork = TRUE))
  set.seed(1)
  d <- data.frame(a = runif(n, -3, 3), b = runif(n, -3, 3))
  d$y <- 2 * sin(d$a) * cos(d$b) + rnorm(n) > 0
  fit <- function(data) {
    sunreg::gp_sun(y ~ a + b, data, kernel = sunreg::kernel_matern(1, 2, nu = 1.5), method = "ep",
                   draws = 0, seed = 1, threads = threads)
  }
  fit(d[1:50, ])
  time_and_memory(function() fit(d))
}

print_heading("Gaussian processes")
n <- if (quick) 1500L else 5000L
spread <- exp(-abs(outer(seq_len(n), seq_len(n), "-")) / n) + diag(n)
cholesky <- timed(function() chol(spread)[1])$seconds
rm(spread)
print_table(stack_rows(1:2, function(threads) {
  cost <- callr::r(measure_process, list(n, threads))
  data.frame(n, threads, `EP (s)` = cost[["seconds"]], `chol() (s)` = cholesky,
             `factorisations` = cost[["seconds"]] / cholesky,
             `n x n matrices` = cost[["memory"]] / (8 * n^2), check.names = FALSE)
}))

#' Five-fold cross-validation of `classify(train, test)`, the second class's probability.
cross_validate <- function(data, classify) {
  set.seed(1)
  fold <- sample(rep_len(1:5, nrow(data)))
  seconds <- system.time(by_fold <- lapply(1:5, function(k) {
    classify(data[fold != k, ], data[fold == k, ])
  }))[["elapsed"]]
  prob <- unsplit(by_fold, fold)
  right <- ifelse(as.integer(data$Class) == 2, prob, 1 - prob)
  data.frame(accuracy = mean(right > 0.5), `log loss` = -mean(log(right)),
             `seconds a fold` = seconds / 5, check.names = FALSE)
}

by_sunreg <- function(kernel, hyper = "integrate") {
  function(train, test) {
    fit <- sunreg::gp_sun(Class ~ ., train, kernel = kernel, method = "ep", draws = 0, seed = 1,
                          control = sunreg::sun_control(hyper = hyper))
    predict(fit, test)
  }
}

by_kernlab <- function(train, test) {
  capture.output(fit <- kernlab::gausspr(Class ~ ., data = train))
  kernlab::predict(fit, test, type = "probabilities")[, 2]
}

if (has_peer("mlbench")) {
  print_table(stack_rows(c("Sonar", "Ionosphere"), function(name) {
    raw <- get(data(list = name, package = "mlbench", envir = environment()))
    x <- data.matrix(raw[names(raw) != "Class"])
    data <- data.frame(scale(x[, apply(x, 2, sd) > 0]), Class = raw$Class)
    classifiers <- list(
      `sunreg, kernel integrated` = by_sunreg(sunreg::kernel_rbf()),
      `sunreg, kernel optimised` = by_sunreg(sunreg::kernel_rbf(), "optimize"),
      `sunreg, kernel fixed` = by_sunreg(sunreg::kernel_rbf(sqrt(ncol(x)), 6))
    )
    if (has_peer("kernlab")) classifiers$`kernlab::gausspr()` <- by_kernlab
    cbind(data = name, classifier = names(classifiers),
          stack_rows(unname(classifiers), function(classify) cross_validate(data, classify)))
  }))
}
