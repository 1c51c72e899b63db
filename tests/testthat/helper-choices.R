# Small simulated data sets for the choice and selection models.

utility_cov <- matrix(c(1, 0.4, -0.2, 0.4, 1.4, 0.3, -0.2, 0.3, 0.8), 3)
price_columns <- list(price = c(a = "price_a", b = "price_b", c = "price_c"))

# Wide data: a choice among a, b and c, with a price for each.
wide_choices <- function(n = 20, alpha = 0, seed = 5) {
  set.seed(seed)
  price <- matrix(rnorm(3 * n), n, dimnames = list(NULL, price_columns$price))
  x <- rnorm(n)
  utility <- -0.8 * price + outer(x, c(0, 0.6, -0.5)) +
    draw_errors(n, utility_cov, alpha)
  data.frame(y = factor(letters[max.col(utility)], letters[1:3]), x, price)
}

# The same choices with one row per alternative.
long_choices <- function(wide) {
  n <- nrow(wide)
  long <- data.frame(
    person = rep(seq_len(n), each = 3), option = rep(letters[1:3], n),
    x = rep(wide$x, each = 3), price = c(t(wide[price_columns$price]))
  )
  long$chosen <- long$option == rep(wide$y, each = 3)
  long
}

selection_cov <- matrix(c(1, 0.6, 0.6, 1.5), 2)

# A latent selection `s`, and outcomes `y` (seen if s > 0) and `y0` (if not).
selection_data <- function(n = 22, alpha = 0, seed = 6) {
  set.seed(seed)
  d <- data.frame(x = rnorm(n), w = rnorm(n))
  errors <- draw_errors(n, selection_cov, alpha)
  s <- 0.3 + 0.8 * d$w + errors[, 1]
  d$works <- s > 0
  d$hours <- pmax(s, 0)
  d$y <- ifelse(d$works, 0.7 * d$x + errors[, 2], NA)
  d$y0 <- ifelse(d$works, NA, -0.5 * d$x - 0.4 * errors[, 1] + rnorm(n))
  d
}
