# The default call on real data beside maximum likelihood.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
options(sunreg.threads = 2)

#' A model of a package's data. It is a tobit censored at zero if `tobit`, and otherwise a probit.
problem <- function(name, package, formula, tobit = FALSE) {
  list(name = name, data = package_data(name, package), formula = formula, tobit = tobit)
}

problems <- list(
  problem("HMDA", "AER", deny ~ .),
  problem("SwissLabor", "AER", participation ~ . + I(age^2)),
  problem("SmokeBan", "AER", smoker ~ .),
  problem("Fertility", "AER", morekids ~ gender1 * gender2 + age + afam + hispanic),
  problem("ResumeNames", "AER", call ~ gender + ethnicity + quality + city + experience + industry),
  problem("HealthInsurance", "AER", insurance ~ .),
  problem("CreditCard", "AER", card ~ reports + age + income + owner + dependents + active),
  problem("MurderRates", "AER", I(executions > 0) ~ time + income + noncauc + lfp + southern),
  problem("Affairs", "AER", affairs ~ ., TRUE),
  problem("PSID1976", "AER", hours ~ youngkids + oldkids + age + education + experience, TRUE),
  problem("RecreationDemand", "AER", trips ~ ., TRUE),
  problem("DoctorVisits", "AER", visits ~ ., TRUE),
  problem("NMES1988", "AER", visits ~ health + chronic + gender + school + insurance, TRUE),
  problem("birthwt", "MASS", low ~ age + lwt + factor(race) + smoke + ptl + ht + ui),
  problem("Pima.tr", "MASS", type ~ .),
  problem("biopsy", "MASS", class ~ . - ID),
  problem("bacteria", "MASS", y ~ trt + week),
  problem("Sonar", "mlbench", Class ~ .),
  problem("PimaIndiansDiabetes", "mlbench", diabetes ~ .),
  problem("HouseVotes84", "mlbench", Class ~ .),
  problem("Ionosphere", "mlbench", reformulate(paste0("V", c(1, 3:34)), "Class")),
  problem("spam", "kernlab", type ~ .)
)

seconds <- function(run) timed(function() suppressMessages(suppressWarnings(run())), 0.1)

compare <- function(problem) {
  formula <- problem$formula
  data <- problem$data
  environment(formula) <- environment()
  peer <- seconds(function() {
    if (problem$tobit) AER::tobit(formula, data = data) else glm(formula, binomial("probit"), data)
  })
  model <- if (problem$tobit) sunreg::tobit_sun else sunreg::probit_sun
  ours <- seconds(function() model(formula, data, seed = 1))
  fit <- ours$value
  data.frame(
    data = problem$name, rows = nobs(fit), columns = length(coef(fit)), method = fit$method,
    `peer (s)` = peer$seconds, `ours (s)` = ours$seconds, multiple = ours$seconds / peer$seconds,
    check.names = FALSE
  )
}

print_heading("The default call, as a multiple of maximum likelihood's time")
stopifnot(has_peer("AER"), has_peer("survival"))
library(survival)
table <- stack_rows(problems, compare)
print_table(table)
cat(sprintf("Geometric mean %.3g, greatest %.3g.\n", exp(mean(log(table$multiple))),
            max(table$multiple)))
