# Grouped and ordered models against rstanarm, glmmTMB, lme4, GPBoost and ordinal. Arguments choose
# among the parts:
#
#   Rscript inst/bench/groups.R sampling approximation ratings housing growth linear panel
#
# GPBOOST_PYTHON is a Python that has the package gpboost.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("rates")

probit <- binomial("probit")
ratings <- package_data("InstEval", "lme4")
problems <- list(
  ohio = list(resp ~ age + smoke + (1 | id), package_data("ohio", "geepack")),
  VerbAgg = list(r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item),
                 package_data("VerbAgg", "lme4")),
  guImmun = list(immun ~ kid2p + mom25p + ord + ethn + momEd + husEd + momWork + rural + pcInd81 +
                   (1 | mom) + (1 | comm), package_data("guImmun", "mlmRev")),
  InstEval = list(y > 3 ~ service + (1 | s) + (1 | d), ratings)
)
fitting <- function(problem, ...) {
  function() sunreg::probit_sun(problem[[1]], problem[[2]], seed = 1, ...)
}

#' One chain of rstanarm's `model`, without the levels' own draws.
arm_draws <- function(model, ...) {
  fit <- model(..., chains = 1, warmup = 500, iter = 1500, init = 0, seed = 1, refresh = 0)
  draws <- as.matrix(fit)
  draws[, !startsWith(colnames(draws), "b[")]
}

sampling <- function() {
  if (!has_peer("rstanarm")) return()
  table <- stack_rows(names(problems)[1:3], function(name) {
    own <- problems[[name]]
    peer <- function() arm_draws(rstanarm::stan_glmer, own[[1]], own[[2]], family = probit)
    compare(name, fitting(own), list(rstanarm = peer), is_same = FALSE)
  })
  print_table(table)
  print_best(table)
}

gpboost_seconds <- function() {
  python <- Sys.getenv("GPBOOST_PYTHON")
  if (!nzchar(python)) return(NA)
  path <- tempfile(fileext = ".csv")
  on.exit(unlink(path))
  codes <- lapply(ratings[c("service", "s", "d")], function(x) as.integer(x) - 1L)
  write.csv(data.frame(y = +(ratings$y > 3), codes), path, row.names = FALSE)
  script <- system.file("bench", "time-gpboost.py", package = "sunreg")
  as.numeric(tail(system2(python, c(script, path), stdout = TRUE), 1))
}

approximation <- function() {
  if (!has_peer("glmmTMB")) return()
  table <- stack_rows(names(problems), function(name) {
    own <- problems[[name]]
    peer <- function(model) {
      suppressMessages(suppressWarnings(timed(function() model(own[[1]], own[[2]], probit))))
    }
    times <- c(glmmTMB = peer(glmmTMB::glmmTMB)$seconds, glmer = peer(lme4::glmer)$seconds)
    ours <- timed_on_two(fitting(own, method = "ep"))$seconds
    data.frame(data = name, t(times), GPBoost = if (name == "InstEval") gpboost_seconds() else NA,
               EP = ours, ratio = min(times) / ours)
  })
  print_table(table)
  cat("Seconds. The ratio is to the faster of glmmTMB and glmer.\n")
  print_best(table)
}

rated <- function() {
  if (!has_peer("ordinal")) return()
  share <- as.numeric(Sys.getenv("SUNREG_BENCH_SHARE", 1))
  part <- droplevels(ratings[as.integer(ratings$s) <= share * nlevels(ratings$s), ])
  part$y <- ordered(part$y)
  formula <- y ~ service + (1 | s) + (1 | d)
  ours <- timed_on_two(function() sunreg::ordinal_sun(formula, part, method = "ep", seed = 1))
  peer <- timed(function() ordinal::clmm(formula, part, link = "probit"))
  gaps <- (coef(peer$value)[names(coef(ours$value))] - coef(ours$value)) / ours$value$sd
  stopifnot("the estimates differ" = abs(gaps) < 0.5)
  print_table(data.frame(data = "InstEval", rows = nrow(part), clmm = peer$seconds,
                         EP = ours$seconds, ratio = peer$seconds / ours$seconds))
  cat("Seconds, on the share SUNREG_BENCH_SHARE of the students.\n\n")
}

housing <- function() {
  if (!has_peer("rstanarm")) return()
  homes <- package_data("housing", "MASS")
  fit <- function() {
    sunreg::ordinal_sun(Sat ~ Infl + Type + Cont, homes, weights = homes$Freq, seed = 1)
  }
  arguments <- list(Sat ~ Infl + Type + Cont, homes, weights = homes$Freq, method = "probit",
                    prior = rstanarm::R2(0.25, "mean"))
  peer <- function() arm_draws(function(...) do.call(rstanarm::stan_polr, c(arguments, list(...))))
  print_table(compare("housing", fit, list(rstanarm = peer), is_same = FALSE))
}

#' The time and memory of EP on `n` rows in groups of ten, in a process that should be a fresh one.
measure_groups <- function(n, is_nested) {
  source(system.file("bench", "helper-memory.R", package = "sunreg", mustWork = TRUE))
  set.seed(1)
  data <- data.frame(x = rnorm(n), g = rep(seq_len(n / 10), each = 10))
  data$h <- (data$g - 1) %/% 10 + 1
  effects <- 0.7 * rnorm(n / 10)[data$g] + is_nested * 0.5 * rnorm(n / 100)[data$h]
  data$y <- 0.5 * data$x + effects + rnorm(n) > 0
  formula <- if (is_nested) y ~ x + (1 | g) + (1 | h) else y ~ x + (1 | g)
  fit <- function(data) sunreg::probit_sun(formula, data, method = "ep", seed = 1, threads = 2)
  fit(data[1:1000, ])
  time_and_memory(function() fit(data))
}

growth <- function() {
  print_table(stack_rows(c(FALSE, TRUE), function(is_nested) {
    small <- callr::r(measure_groups, list(1e5, is_nested))
    large <- callr::r(measure_groups, list(1e6, is_nested))
    data.frame(factors = if (is_nested) "two, nested" else "one", seconds = large[["seconds"]],
               MB = large[["memory"]] / 2^20, `growth in time` = (large / small)[["seconds"]],
               `growth in memory` = (large / small)[["memory"]], check.names = FALSE)
  }))
  cat("EP on a million rows in 100,000 groups, against a tenth of both.\n\n")
}

linear <- function() {
  formulas <- list(
    y ~ service + (1 | s) + (1 | d),
    y ~ service * dept + (1 | s) + (1 | d),
    y ~ service + (1 | s) + (1 | d) + (1 | dept),
    y ~ service + lectage + studage + (1 | s) + (1 | d) + (1 | dept)
  )
  print_table(stack_rows(formulas, function(formula) {
    peer <- timed(function() lme4::lmer(formula, ratings))$seconds
    ours <- timed_on_two(function() sunreg::lm_sun(formula, ratings, seed = 1))$seconds
    data.frame(model = deparse1(formula), lmer = peer, sunreg = ours, ratio = ours / peer)
  }))
  cat("Seconds for linear mixed models on InstEval.\n\n")
}

#' A probit on `levels` groups of six. Our time and memory, in a process that should be a fresh one,
#' or else glmmTMB's time. Both come with the group sd, whose true value is 1.
measure_panel <- function(levels, is_peer) {
  source(system.file("bench", "helper-memory.R", package = "sunreg", mustWork = TRUE))
  set.seed(1)
  g <- rep(seq_len(levels), each = 6)
  data <- data.frame(g, x = rnorm(6 * levels), z = rnorm(levels)[g], w = rbinom(6 * levels, 1, 0.4))
  linear <- -0.3 + 0.5 * data$x + 0.3 * data$z - 0.2 * data$w
  data$y <- linear + rnorm(levels)[g] + rnorm(6 * levels) > 0
  formula <- y ~ x + z + w + (1 | g)
  if (is_peer) {
    time <- system.time(fit <- glmmTMB::glmmTMB(formula, data, binomial("probit")))
    return(c(seconds = time[["elapsed"]], memory = NA, sd = exp(fit$fit$par[["theta"]])))
  }
  found <- new.env()
  used <- time_and_memory(function() {
    found$fit <- sunreg::probit_sun(formula, data, seed = 1, threads = 2)
  })
  c(used[c("seconds", "memory")], sd = mean(as.matrix(found$fit)[, "sd[g,(Intercept)]"]))
}

panel <- function() {
  print_table(stack_rows(c(FALSE, if (has_peer("glmmTMB")) TRUE), function(is_peer) {
    found <- callr::r(measure_panel, list(130000, is_peer))
    data.frame(package = if (is_peer) "glmmTMB" else "sunreg", seconds = found[["seconds"]],
               MB = found[["memory"]] / 2^20, `group sd` = found[["sd"]], check.names = FALSE)
  }))
  cat("A probit on 130,000 groups of six, whose true group sd is 1.\n\n")
}

print_heading("Grouped and ordered models")
run_parts(list(sampling = sampling, approximation = approximation, ratings = rated,
               housing = housing, growth = growth, linear = linear, panel = panel))
