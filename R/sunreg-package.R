#' @section Where to start:
#' `vignette("sunreg")` is a first tour, and `vignette("coming-from", "sunreg")` translates calls
#' from other packages. `vignette(package = "sunreg")` lists all the guides.
#'
#' [tobit_sun()] and [probit_sun()] fit the commonest models, and [sunfit] lists what a fit offers.
#' [ordinal_sun()] fits ordered classes, and [count_sun()] counts and rates. [sunfit-groups]
#' describes random effects.
#'
#' @section Options:
#' * `sunreg.threads`: the number of threads. Unset, it is all cores, or 2 under `R CMD check`.
#' * `sunreg.max_memory`: the default of `max_memory` in [sun_control()], in bytes.
#' * `sunreg.progress`: `FALSE` turns progress bars off. Unset, only interactive sessions show them.
#'
#' @section Conditions:
#' Errors inherit from `sunreg_error`, and from one of `sunreg_input_error`, `sunreg_limit_error`
#' (time or memory) and `sunreg_numerical_error`. Warnings inherit from `sunreg_warning`, and from a
#' class for their cause, such as `sunreg_convergence_warning`, `sunreg_separation_warning`,
#' `sunreg_aliased_warning` or `sunreg_data_warning`. Messages inherit from `sunreg_message`. An
#' interrupt reaches the caller as R's own `interrupt` condition.
#' @keywords internal
"_PACKAGE"
