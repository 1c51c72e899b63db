# Real data sets of 2,000 to 250,000 rows, each with a model and its usual fit by maximum
# likelihood. Between them they have every kind of model.

#' A case: `ours(data, ...)` and `peer(data)` fit one `kind` of model to a package's data.
#' `prepare(data)` makes any variables that the model needs, and is not timed.
real_case <- function(name, package, kind, ours, peer, prepare = identity) {
  load <- function() prepare(package_data(name, package))
  list(name = name, package = package, kind = kind, load = load, ours = ours, peer = peer)
}

binary_case <- function(name, package, link, formula, prepare = identity) {
  dist <- c(probit = "gaussian", logit = "logistic")[[link]]
  real_case(
    name, package, link,
    function(data, ...) sunreg::probit_sun(formula, data, dist = dist, ...),
    function(data) glm(formula, binomial(link), data), prepare
  )
}

#' A tobit with a `left` limit. The peer has the same errors, and the scale's `strata` if any.
tobit_case <- function(name, package, kind, formula, left = -Inf, dist = "gaussian",
                       sigma = NULL, prepare = identity) {
  strata <- if (!is.null(sigma)) paste0("strata(", labels(terms(sigma)), ")")
  censored <- call("Surv", formula[[2]], call(">", formula[[2]], left), type = "left")
  theirs <- reformulate(c(labels(terms(formula)), strata), censored, env = asNamespace("survival"))
  real_case(
    name, package, kind,
    function(data, ...) {
      sunreg::tobit_sun(formula, data, left = left, dist = dist, sigma = sigma, ...)
    },
    function(data) survival::survreg(theirs, data, dist = dist), prepare
  )
}

ordinal_case <- function(name, package, link, formula, prepare = identity) {
  dist <- c(probit = "gaussian", logit = "logistic")[[link]]
  real_case(
    name, package, paste("ordered", link),
    function(data, ...) sunreg::ordinal_sun(formula, data, dist = dist, ...),
    function(data) ordinal::clm(formula, data = data, link = link), prepare
  )
}

#' A probit by `glm()` for each of some `responses`, on the right side of a `formula`.
probits_apart <- function(responses, formula, data) {
  lapply(responses, function(response) {
    glm(update(formula, paste(response, "~ .")), binomial("probit"), data)
  })
}

#' A probit by `glm()` for each class of a `formula`'s response against the others.
classes_apart <- function(formula, data) {
  class <- data[[all.vars(formula)[1]]]
  probits_apart(sprintf("I(%s == '%s')", all.vars(formula)[1], levels(class)), formula, data)
}

joint_case <- function(name, package, responses, formula, prepare = identity) {
  both <- update(formula, paste0("cbind(", toString(responses), ") ~ ."))
  real_case(
    name, package, "bivariate", function(data, ...) sunreg::mvprobit_sun(both, data, ...),
    function(data) probits_apart(responses, formula, data), prepare
  )
}

selection_case <- function(name, package, selection, outcome, prepare = identity) {
  real_case(
    name, package, "selection",
    function(data, ...) sunreg::selection_sun(selection, outcome, data, ...),
    function(data) list(glm(selection, binomial("probit"), data), lm(outcome, data)), prepare
  )
}

choice_case <- function(name, package, formula, prepare = identity) {
  real_case(
    name, package, "three classes", function(data, ...) sunreg::mnprobit_sun(formula, data, ...),
    function(data) classes_apart(formula, data), prepare
  )
}

#' Purchases of the three commonest brands of margarine, with a row for each brand on offer.
three_brands <- function(data) {
  brands <- c(PPk_Stk = 1, PBB_Stk = 2, PHse_Stk = 4)
  bought <- data$choicePrice[data$choicePrice$choice %in% brands, ]
  do.call(rbind, lapply(names(brands), function(brand) {
    data.frame(purchase = seq_len(nrow(bought)), brand, price = bought[[brand]],
               chosen = bought$choice == brands[[brand]])
  }))
}

single_cases <- function() {
  wage <- log(wage) ~ education + experience + I(experience^2) + ethnicity + smsa + region
  list(
    binary_case("Wells", "carData", "probit", switch ~ .),
    binary_case("Fertility", "AER", "probit", morekids ~ gender1 * gender2 + age + afam + work),
    binary_case("CPS1988", "AER", "logit", update(wage, parttime ~ .)),
    binary_case("MplsStops", "carData", "logit",
                personSearch ~ problem + race + gender + lat + long),
    binary_case("LetterRecognition", "mlbench", "logit", lettr ~ ., function(data) {
      replace(data, "lettr", data$lettr %in% c("A", "E", "I", "O", "U"))
    }),
    binary_case("HealthInsurance", "AER", "logit", insurance ~ .),
    binary_case("Arrests", "carData", "logit", released ~ .),
    tobit_case("Fertility2", "AER", "tobit", work ~ morekids + age + afam + hispanic + other, 0),
    tobit_case("CPS1988", "AER", "t errors", wage, dist = "t"),
    tobit_case("diamonds", "ggplot2", "t errors", log(price) ~ log(carat) + cut + color + clarity,
               dist = "t", prepare = as.data.frame),
    tobit_case("CPSSW8", "AER", "scale formula",
               log(earnings) ~ gender + poly(age, 2) + region + education, sigma = ~gender),
    tobit_case("Chem97", "mlmRev", "scale formula", score ~ gender + age + gcsescore, 0,
               sigma = ~gender),
    ordinal_case("GSSvocab", "carData", "probit", vocab ~ gender + nativeBorn + age + educ,
                 function(data) replace(data, "vocab", ordered(data$vocab))),
    ordinal_case("diamonds", "ggplot2", "logit", cut ~ log(carat) + depth + table + color,
                 as.data.frame),
    ordinal_case("WVS", "carData", "logit", poverty ~ .),
    real_case(
      "CPSSW8", "AER", "linear", function(data, ...) sunreg::lm_sun(earnings ~ ., data, ...),
      function(data) lm(earnings ~ ., data)
    ),
    real_case(
      "DoctorVisits", "AER", "Poisson",
      function(data, ...) sunreg::count_sun(visits ~ ., data, family = "poisson", ...),
      function(data) glm(visits ~ ., poisson, data)
    )
  )
}

joint_cases <- function() {
  list(
    joint_case("HealthInsurance", "AER", c("insurance", "health"),
               ~ age + gender + married + family + selfemp),
    joint_case("NMES1988", "AER", c("insurance", "medicaid"), ~ age + school + income + afam),
    joint_case("Fertility2", "AER", c("morekids", "I(work > 0)"), ~ age + afam + hispanic),
    selection_case("SLID", "carData", works ~ education + age + I(age^2) + sex + language,
                   log(wages) ~ education + age + sex, function(data) {
                     data$works <- !is.na(data$wages)
                     data[complete.cases(data[-1]), ]
                   }),
    selection_case("NMES1988", "AER", seen ~ chronic + gender + school + insurance + medicaid,
                   log(visits) ~ chronic + gender + school, function(data) {
                     data$seen <- data$visits > 0
                     data$visits[!data$seen] <- NA
                     data
                   }),
    choice_case("CollegeDistance", "AER", ethnicity ~ score + urban + unemp + wage + tuition),
    choice_case("CPSSW8", "AER", region ~ log(earnings) + gender + age + education,
                function(data) droplevels(data[data$region != "West", ])),
    real_case(
      "margarine", "bayesm", "three brands, with prices",
      function(data, ...) {
        sunreg::mnprobit_sun(chosen ~ 1, data, ~ log(price), "purchase", "brand", ...)
      },
      function(data) {
        lapply(split(data, data$brand), glm, formula = chosen ~ log(price),
               family = binomial("probit"))
      },
      three_brands
    )
  )
}

structured_cases <- function() {
  answers <- r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)
  scores <- score ~ gender + age + gcsescore + (1 | school)
  list(
    real_case(
      "VerbAgg", "lme4", "probit, crossed groups",
      function(data, ...) sunreg::probit_sun(answers, data, ...),
      function(data) lme4::glmer(answers, data, binomial("probit"))
    ),
    real_case(
      "Chem97", "mlmRev", "linear, groups", function(data, ...) sunreg::lm_sun(scores, data, ...),
      function(data) lme4::lmer(scores, data, REML = FALSE)
    ),
    real_case(
      "Wells", "carData", "process, given kernel",
      function(data, ...) {
        kernel <- sunreg::kernel_rbf(lengthscale = 100, variance = 0.25)
        sunreg::gp_sun(log(arsenic) ~ distance, data, "gaussian", kernel, ...)
      },
      function(data) mgcv::gam(log(arsenic) ~ s(distance, bs = "gp"), data = data, method = "ML"),
      function(data) data[seq(1, nrow(data), length.out = 2000), ]
    ),
    real_case(
      "treering", "datasets", "local level",
      function(data, ...) sunreg::dynamic_sun(width ~ 1, data, "gaussian", ...),
      function(data) StructTS(data$width, "level"), function(data) data.frame(width = c(data))
    )
  )
}

real_cases <- function() c(single_cases(), joint_cases(), structured_cases())
