# EP on a million rows against glm(), and on 9,036 columns against TobitSUN.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("design")

print_heading("EP on large problems")

long <- simulate_probit(1e6, 20)
long <- data.frame(y = long$y, long$x[, -1])
ours <- timed_by_threads(function() sunreg::probit_sun(y ~ ., long, method = "ep", seed = 1))
peer <- timed(function() coef(glm(y ~ ., binomial("probit"), long)))
stopifnot(abs(coef(ours$value) - peer$value) < 0.1 * posterior_sds(ours$value))
table <- cbind(work = "probit, 1,000,000 x 20", peer = "glm()",
               comparison(peer$seconds, ours$seconds))
print_table(table)
print_ratios(table)
rm(long, ours)

wide <- simulate_cell(censored = 0.5, p = 9036, n = 300)
fit_wide <- function(control) {
  sunreg::tobit_sun(y ~ 0 + x, wide[c("x", "y")], sigma = 1, method = "ep", draws = 0, seed = 1,
                    prior = sunreg::prior_normal(wide$prior_mean, wide$prior_sd), control = control)
}
table <- cbind(work = "tobit, 300 x 9,036", peer = "TobitSUN",
               compare_approximation(fit_wide, "ep", wide, load_tobitsun()))
print_table(table)
print_ratios(table)
