# The default call on real data from AER, MASS and mlbench, with every warning that it gives, as a
# Markdown table. Each warning should be one that a careful analyst would want.
#
#     Rscript inst/validation/warnings.R

library(sunreg)

sets <- list(
  AER = c(
    "Affairs", "BankWages", "CASchools", "CollegeDistance", "CPS1985", "CPS1988", "CreditCard",
    "DoctorVisits", "Fatalities", "Grunfeld", "Guns", "HealthInsurance", "HMDA", "HousePrices",
    "Journals", "MurderRates", "NMES1988", "PSID1976", "RecreationDemand", "ResumeNames",
    "SmokeBan", "SwissLabor", "TeachingRatings", "TravelMode"
  ),
  MASS = c(
    "bacteria", "biopsy", "birthwt", "Boston", "Cars93", "cement", "cpus", "crabs", "gehan",
    "housing", "mcycle", "menarche", "motors", "Pima.tr", "quine", "UScrime", "whiteside"
  ),
  mlbench = c(
    "BostonHousing2", "HouseVotes84", "Ionosphere", "Ozone", "Servo", "Sonar", "Vehicle"
  )
)
for (package in names(sets)) data(list = sets[[package]], package = package)

calls <- alist(
  probit_sun(affairs > 0 ~ ., Affairs),
  probit_sun(y ~ trt * week, bacteria),
  probit_sun(class ~ . - ID, biopsy),
  probit_sun(low ~ age * lwt + factor(race) + smoke * ui + ptl + ht + ftv, birthwt),
  probit_sun(sex ~ sp + FL + RW + CL + CW + BD, crabs),
  probit_sun(card ~ reports + age + income + owner + selfemp + dependents + active, CreditCard),
  probit_sun(card ~ ., CreditCard, method = "ep"),
  probit_sun(insurance ~ ., HealthInsurance, method = "ep"),
  probit_sun(deny ~ ., HMDA, method = "ep"),
  probit_sun(Class ~ ., HouseVotes84, method = "ep"),
  probit_sun(Class ~ . - V2, Ionosphere, method = "ep"),
  probit_sun(cbind(Menarche, Total - Menarche) ~ Age + I(Age^2) + I(Age^3), menarche),
  probit_sun(executions > 0 ~ time + income + noncauc + lfp + southern, MurderRates),
  probit_sun(type ~ ., Pima.tr),
  probit_sun(call ~ ethnicity * quality + city + experience + I(experience^2), ResumeNames),
  probit_sun(smoker ~ ban + age + I(age^2) + education + afam + hispanic + gender, SmokeBan),
  probit_sun(Class ~ ., Sonar, method = "ep"),
  probit_sun(participation ~ . + I(age^2), SwissLabor),
  tobit_sun(affairs ~ age + yearsmarried + religiousness + occupation + rating, Affairs),
  tobit_sun(affairs ~ ., Affairs, right = 12),
  tobit_sun(medv ~ ., Boston, left = -Inf, right = 50),
  tobit_sun(expenditure ~ income + age + owner + selfemp + reports, CreditCard),
  tobit_sun(visits ~ ., DoctorVisits, method = "ep"),
  tobit_sun(survival::Surv(log(time), cens) ~ treat, gehan),
  tobit_sun(survival::Surv(log(time), cens) ~ temp, motors),
  tobit_sun(hospital ~ health + chronic + age + gender + school + insurance, NMES1988),
  tobit_sun(hours ~ education + experience + I(experience^2) + age + youngkids + oldkids, PSID1976),
  tobit_sun(Days ~ Eth * Sex + Age + Lrn, quine),
  tobit_sun(trips ~ ., RecreationDemand),
  lm_sun(cmedv ~ lon * lat + crim + rm + I(rm^2) + log(lstat) + chas, BostonHousing2),
  lm_sun(cmedv ~ town + rm + lstat, BostonHousing2),
  lm_sun(Price ~ Type + Horsepower * Weight + Origin + AirBags + Cylinders, Cars93),
  lm_sun(read ~ I(students / teachers) * english + poly(income, 3, raw = TRUE) + county, CASchools),
  lm_sun(y ~ ., cement),
  lm_sun(education ~ ., CollegeDistance),
  lm_sun(wage ~ ., CPS1985),
  lm_sun(log(wage) ~ ethnicity * (education + experience + I(experience^2)) + region, CPS1988),
  lm_sun(log10(perf) ~ syct + mmin + mmax + cach + chmin + chmax, cpus),
  lm_sun(I(1e4 * fatal / pop) ~ beertax + state + year, Fatalities),
  lm_sun(invest ~ value + capital + firm * year, Grunfeld),
  lm_sun(log(violent) ~ law + prisoners + density + income + afam + cauc + state + year, Guns),
  lm_sun(log(price) ~ ., HousePrices),
  lm_sun(log(subs) ~ log(price / citations) + foundingyear + I(foundingyear^2) + field, Journals),
  lm_sun(accel ~ splines::bs(times, 10), mcycle),
  lm_sun(V4 ~ V1 + V5 + V6 + V7 + V8 + V9 + V10 + V11 + V12 + V13, Ozone),
  lm_sun(Class ~ ., Servo),
  lm_sun(eval ~ beauty * gender + minority + native + tenure, TeachingRatings, weights = students,
         weight_type = "precision"),
  lm_sun(y ~ ., UScrime),
  lm_sun(Gas ~ Insul / (Temp + I(Temp^2)) - 1, whiteside),
  mnprobit_sun(job ~ education + minority + gender, BankWages, method = "ep"),
  mnprobit_sun(Sat ~ Infl + Type + Cont, housing, weights = Freq, type = "sequential"),
  mnprobit_sun(choice ~ income, TravelMode, varying = ~ gcost + wait, id = "individual",
               alternative = "mode", method = "ep"),
  mnprobit_sun(Class ~ Comp + Circ + D.Circ + Max.L.Ra + Elong, Vehicle, method = "ep"),
  mvprobit_sun(cbind(health, insurance) ~ age + gender + married + selfemp, HealthInsurance,
               method = "ep"),
  mv_sun(cbind(read, math) ~ income + english + lunch, CASchools, family = "gaussian"),
  selection_sun(participation ~ age + I(age^2) + fincome + youngkids + education,
                log(wage) ~ experience + I(experience^2) + education + city, PSID1976,
                method = "ep"),
  gp_sun(accel ~ times, mcycle, family = "gaussian", method = "ep")
)

#' The messages of the warnings that `call` gives, and of its error if any.
complaints <- function(call) {
  seen <- new.env()
  note <- function(condition) seen$text <- c(seen$text, conditionMessage(condition))
  tryCatch(
    withCallingHandlers(suppressMessages(eval(call)), warning = function(warning) {
      note(warning)
      invokeRestart("muffleWarning")
    }),
    error = note
  )
  seen$text
}

set.seed(1)
found <- lapply(calls, complaints)
cat("| Call | Warning |\n| --- | --- |\n")
for (i in which(lengths(found) > 0)) {
  cat(sprintf("| `%s` | %s |\n", deparse1(calls[[i]]), found[[i]]), sep = "")
}
cat("\n", sum(lengths(found) == 0), " of ", length(calls), " calls on ", sum(lengths(sets)),
    " data sets gave none.\n", sep = "")
