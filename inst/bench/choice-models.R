# EP for multinomial and multivariate probit, beside bayesm and MNP.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))

print_heading("Multinomial and multivariate probit")

#' One row of the table. `draws` are the peer's, of identified parameters.
choice_row <- function(work, name, peer, draws, fit) {
  ours <- timed_by_threads(fit)
  cbind(work, peer = name, `peer's least ESS` = least_ess(draws),
        comparison(peer$seconds, ours$seconds))
}

detergent_rows <- function() {
  detergent <- package_data("detergent", "MNP")
  brands <- levels(detergent$choice)
  columns <- setNames(paste0(brands, "Price"), brands)
  fit_with <- function(covariance) {
    function() {
      sunreg::mnprobit_sun(choice ~ 1, detergent, varying = list(price = columns),
                           Sigma = covariance, method = "ep", seed = 1)
    }
  }
  prices <- as.call(c(quote(list), lapply(columns, as.name)))
  mnp <- timed_quietly(function() {
    eval(bquote(MNP::mnp(choice ~ 1, choiceX = .(prices), cXnames = "price", data = detergent,
                         n.draws = 5500, burnin = 500)))
  })
  rows <- choice_row("detergent, 2,657 choices among 6, covariance estimated", "MNP, 5,500 draws",
                     mnp, mnp$value$param, fit_with(NULL))
  if (!has_peer("bayesm")) {
    return(rows)
  }
  x <- bayesm::createX(6, na = 1, nd = NULL, Xa = as.matrix(detergent[columns]), Xd = NULL,
                       DIFF = TRUE)
  chain <- timed_quietly(function() {
    bayesm::rmnpGibbs(list(p = 6, y = as.integer(detergent$choice), X = x),
                      list(A = diag(1e-6, 6)), list(R = 5000, nprint = 0))
  })
  identified <- (chain$value$betadraw / sqrt(chain$value$sigmadraw[, 1]))[-(1:500), ]
  rbind(rows, choice_row("detergent, covariance known", "bayesm, 5,000 draws", chain, identified,
                         fit_with(diag(6))))
}

whisky_rows <- function() {
  brands <- as.matrix(package_data("Scotch", "bayesm")[1:5])
  chain <- timed_quietly(function() {
    bayesm::rmvpGibbs(list(p = 5, y = c(t(brands)), X = rep(1, nrow(brands)) %x% diag(5)),
                      Mcmc = list(R = 5000, nprint = 0))
  })
  identified <- t(apply(chain$value$sigmadraw[-(1:500), ], 1, function(cov) {
    cov2cor(matrix(cov, 5))[lower.tri(diag(5))]
  }))
  choice_row("Scotch, 2,218 x 5 binary responses, correlations estimated", "bayesm, 5,000 draws",
             chain, identified,
             function() sunreg::mvprobit_sun(brands ~ 1, method = "ep", seed = 1))
}

print_table(rbind(if (has_peer("MNP")) detergent_rows(), if (has_peer("bayesm")) whisky_rows()))
