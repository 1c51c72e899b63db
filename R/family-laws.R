# The laws of a scalar error. R has their names, and the backend says what each is like.

#' What R says of a law
#' @param label What the errors are called.
#' @param link,cumulative_link The link that they give a binary response, and an ordered one's
#'   cumulative probabilities. The two differ for a law that is not symmetric.
#' @param spread What default priors take as its sd, where its scale is fixed.
#' @noRd
law_names <- function(label, link, spread = 1, cumulative_link = link) as.list(environment())

# The values of `dist`, which the backend knows by the same names.
error_laws <- list(
  gaussian = law_names("normal", "probit"),
  logistic = law_names("logistic", "logit", pi / sqrt(3)),
  t = law_names("t", "robit"),
  extreme = law_names("extreme-value", "loglog", pi / sqrt(6), "cloglog"),
  gumbel = law_names("Gumbel", "cloglog", pi / sqrt(6), "loglog")
)

# The result of `rs_families()`, which is filled in when the package is loaded.
backend_families <- new.env(parent = emptyenv())

#' A law by its `dist`, which may also name a family that has no error; `NULL` is the normal
#' @return Its `law_names()`, with the backend's facts: the names of its `shapes`; whether it
#'   `has_df`; and whether it is `log_concave`, and without skew `centred` on the linear predictor.
#' @noRd
describe_law <- function(dist) {
  dist <- dist %||% "gaussian"
  facts <- backend_families[[dist]]
  c(error_laws[[dist]] %||% law_names(dist, NULL), facts, has_df = "df" %in% facts$shapes)
}

#' The link that a result of `describe_law()` gives a `response` that does not tell its scale
#' @noRd
law_link <- function(law, response) {
  if (family_of(response)$has_cutpoints) law$cumulative_link else law$link
}
