# Calls that would run for a long time, and a way to send Ctrl-C to the R process that runs them.

# Makes the data and fits that `long_calls` use.
long_call_setup <- quote({
  library(sunreg)
  set.seed(1)
  rows <- function(n, p) {
    d <- data.frame(time = seq_len(n) / n)
    d$x <- matrix(rnorm(n * p), n)
    d$z <- d$x[, 1] + rnorm(n)
    d$y <- pmax(d$z, 0)
    d[c("g", "h")] <- sample(n / 25, 2 * n, TRUE)
    d$votes <- (d$z + matrix(rnorm(n * 6), n, dimnames = list(NULL, letters[1:6])) > 0) + 0
    d$choice <- factor(max.col(d$z %o% (1:6 / 6) + rnorm(n * 6)))
    d
  }
  short <- rows(400, 4)
  medium <- rows(3000, 20)
  long <- rows(1e5, 4)
  wide <- rows(2000, 3000)
  patient <- function(...) sun_control(max_time = Inf, ...)
  binary <- probit_sun(z > 0 ~ x, short, method = "iid", draws = 1e5)
  classes <- mnprobit_sun(choice ~ x, short, method = "ep")
  series <- dynamic_sun(y ~ 1, short, "tobit", W = 0.01, P0 = 1, sigma = 1, method = "iid",
                        draws = 5e4)
  approximate <- probit_sun(z > 0 ~ x, long, method = "ep", draws = 1e5)
  NULL
})

long_calls <- alist(
  tilting = probit_sun(z > 0 ~ x, short, method = "iid", draws = 1e6,
                       control = patient(sampler = "tilting")),
  envelope = probit_sun(z > 0 ~ x, medium, method = "iid", draws = 1e6,
                        control = patient(sampler = "envelope")),
  hmc = probit_sun(z > 0 ~ x, long, method = "hmc", draws = 1e5),
  hmc_warmup = tobit_sun(y ~ x, short, method = "hmc", control = patient(warmup = 1e8)),
  hmc_covariance = mvprobit_sun(votes ~ x, long, method = "hmc"),
  hmc_process = gp_sun(z > 0 ~ x, short, method = "hmc"),
  hmc_states = dynamic_sun(y ~ 1, medium, "tobit", method = "hmc",
                           control = patient(warmup = 1e8)),
  hmc_groups = probit_sun(z > 0 ~ x + (1 | g), long, method = "hmc"),
  ep_crossed = ordinal_sun(findInterval(z, 0:1) ~ x + (1 | g) + (1 | h), long, method = "ep"),
  albert_chib = tobit_sun(y ~ x, short, method = "gibbs", control = patient(warmup = 1e8)),
  holmes_held = probit_sun(z > 0 ~ x, short, method = "gibbs",
                           control = patient(warmup = 1e8, gibbs = "holmes-held")),
  gibbs_covariance = mvprobit_sun(votes ~ x, short, method = "gibbs",
                                  control = patient(warmup = 1e8)),
  ep_covariance = mvprobit_sun(votes ~ x, medium, method = "ep"),
  ep_process = gp_sun(z > 0 ~ x, medium, method = "ep"),
  mf_process = gp_sun(z > 0 ~ x, medium, method = "mf"),
  pfm_wide = tobit_sun(y ~ x, wide, method = "pfm"),
  ep_states = dynamic_sun(y ~ x, long, "tobit", method = "ep", draws = 0),
  filter = coef(series, type = "filtered"),
  predict = predict(binary, long),
  predict_classes = predict(classes, long, interval = "credible"),
  check_approximation = check_approximation(approximate),
  tmvn_sample = tmvn_sample(3e4, numeric(700), toeplitz(0.9^(0:699)), 0, control = patient()),
  mvn_prob = mvn_prob(0, Sigma = toeplitz(0.9^(0:999)), tol = 1e-9)
)

#' A new R process that is ready for `interrupt_call()`. The caller closes it.
long_call_session <- function() {
  session <- callr::r_session$new(wait_timeout = 60000)
  session$run(function(code) eval(str2lang(code), globalenv()),
              list(deparse1(long_call_setup, "\n")))
  session
}

#' Start `call` in `session`, and interrupt it after `delay` seconds.
#' @return A list: `outcome`, which is "interrupted", "finished", "hung" or an error's message, and
#'   the `seconds` from the signal to the answer.
interrupt_call <- function(session, call, delay, patience = 20) {
  session$call(function(code) {
    tryCatch({
      eval(str2lang(code), globalenv())
      "finished"
    }, interrupt = function(condition) "interrupted", error = conditionMessage)
  }, list(deparse1(call)))
  if (session$poll_process(1000 * delay) != "ready") session$interrupt()
  sent <- Sys.time()
  answered <- session$poll_process(1000 * patience) == "ready"
  seconds <- as.numeric(Sys.time() - sent, units = "secs")
  list(outcome = if (answered) session$read()$result else "hung", seconds = seconds)
}
