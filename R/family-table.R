# The table of families. R/family.R describes a record.

#' Every family's record, under the name that a response holds
#' @noRd
family_table <- function() {
  list(
    gaussian = gaussian_family(),
    probit = binary_family(),
    tobit = tobit_family(),
    multinomial = classes_family(),
    ordinal = ordinal_family(),
    truncated = truncated_family(),
    surv = surv_family(),
    binomial = binomial_family(),
    sequential = sequential_family(),
    poisson = poisson_family()
  )
}
