# Labels in any encoding, valid or not, in any locale.

d <- every_response(40)
d$code <- rep_len(1:4, 40)
bytes <- function(...) rawToChar(as.raw(c(...)))
unmarked <- bytes(0x5a, 0xc3, 0xbc, 0x72, 0x69, 0x63, 0x68)
invalid <- bytes(0x5a, 0xfc, 0x72, 0x69, 0x63, 0x68)
spellings <- list(
  unmarked, invalid, "Z\u00fcrich", `Encoding<-`(invalid, "latin1"), `Encoding<-`(invalid, "bytes")
)

test_that("a first label that is not ASCII fits as its code does, and is printed", {
  grouped <- seeded(lm_sun(z ~ x + (1 | code), d, random = 1, sigma = 1))
  fixed <- lm(z ~ x + factor(code), d)
  for (locale in c(Sys.getlocale("LC_CTYPE"), "C")) for (label in spellings) {
    withr::local_locale(c(LC_CTYPE = locale))
    d$town <- c(label, "Aarau", "Basel", "Chur")[d$code]
    fit <- expect_silent(lm_sun(z ~ x + (1 | town), d, random = 1, sigma = 1, method = "ep"))
    expect_equal(predict(fit, d), predict(update(grouped, method = "ep")), tolerance = 1e-6)
    expect_output(print(ranef(fit)), "rich")
    fit <- lm_sun(z ~ x + town, d, sigma = 1, prior = prior_normal(sd = 1e5), method = "ep")
    expect_equal(predict(fit, d), fitted(fixed), tolerance = 1e-6)
    expect_output(expect_no_warning(print(summary(fit))), "rich")
  }
})

test_that("labels that are not valid text are compared as they are", {
  d$town <- c(invalid, bytes(0x5a, 0xfd, 0x72, 0x69, 0x63, 0x68), "Z\u00fcrich", "Chur")[d$code]
  fit <- expect_silent(lm_sun(z ~ x + (1 | town), d, random = 1, sigma = 1))
  expect_identical(nrow(ranef(fit)$town), 4L)
})

test_that("a new level that respells a fitted one is named, once", {
  d$site <- paste0("S", d$code)
  fit <- seeded(lm_sun(z ~ x + (1 | site) + (1 | site:pass), d, random = 1))
  for (site in list("s1", "S1 ", factor(c("S\u00a01", "s1")))) {
    said <- capture_warnings(predict(fit, data.frame(x = 0, pass = TRUE, site)))
    expect_length(said, 1)
    expect_match(said, "differ only in case, spaces or encoding: \"S1\" / ", fixed = TRUE)
  }
  expect_silent(predict(fit, data.frame(x = 0, pass = TRUE, site = c("S1", "S9", NA))))
  expect_bad_input(predict(lm_sun(z ~ site, d), data.frame(site = "s1")), "\"S1\" / \"s1\"")
})

test_that("labels that are not valid text are plotted, and name random variables", {
  d$town <- c(invalid, "Aarau", "Basel", "Chur")[d$code]
  withr::local_pdf(NULL)
  fit <- seeded(lm_sun(z ~ town, d, sigma = 1))
  expect_length(posterior::as_draws_rvars(fit), 4)
  expect_equal(plot(fit)$estimate, unname(coef(fit)))
  expect_no_error(plot(seeded(lm_sun(z ~ (1 | town), d, random = 1, sigma = 1)), "groups"))
  expect_output(print(seeded(lm_sun(z ~ (0 + town || pass), d, sigma = 1))), "rich")
})
