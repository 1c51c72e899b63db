# Random variables are indexed by the names of levels, whatever those look like.

test_that("each level has its own draws, under its own name", {
  d <- peer_data()
  for (ids in list(500000 + 7 * (1:30), paste0("Smith, ", c(LETTERS, "J]", "[", "1", "2,3")))) {
    d$person <- ids[d$id]
    fit <- quick(lm_sun, z ~ x + (x | person), d)
    draws <- as.matrix(fit, effects = TRUE)
    found <- posterior::as_draws_rvars(fit, effects = TRUE)
    expect_identical(dim(found$effect), c(1L, 30L, 2L))
    expect_setequal(dimnames(found$effect)[[2]], as.character(ids))
    for (id in as.character(ids[27:30])) {
      expect_equal(c(posterior::draws_of(found$effect["person", id, "x"])),
                   draws[, paste0("effect[person,", id, ",x]")])
    }
  }
})

test_that("the brackets in a term are text, and every draw keeps its chain and its name", {
  d <- transform(peer_data(), effect = w)
  d$band <- cut(d$w * 1e5, c(1, 1e5, 3e5), include.lowest = TRUE)
  fits <- list(
    quick(lm_sun, z ~ 0 + band + effect + (poly(x, 2) || id), d),
    quick(probit_sun, pass ~ x, d, method = "gibbs", draws = 1000)
  )
  for (fit in c(fits, example_fits()[c("choice", "gp", "dynamic")])) {
    draws <- posterior::as_draws_array(fit)
    back <- posterior::as_draws_array(posterior::as_draws_rvars(fit))
    expect_equal(back[, , posterior::variables(draws)], draws)
  }
  found <- posterior::as_draws_rvars(fits[[1]], effects = TRUE)
  expect_identical(dim(found$sd), c(1L, 3L))
  expect_equal(c(posterior::draws_of(found$effect.1)), as.matrix(fits[[1]])[, "effect"])
})
