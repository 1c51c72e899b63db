# Some packages keep from a model's methods the arguments that change what those must give. These
# functions read them from the call that is running.

#' The frame of the innermost running function of `package` for which `test(f)` is true, or `NULL`
#' @noRd
running_frame <- function(package, test) {
  if (!isNamespaceLoaded(package)) {
    return(NULL)
  }
  for (i in rev(seq_len(sys.nframe()))) {
    f <- sys.function(i)
    if (identical(environment(f), asNamespace(package)) && test(f)) {
      return(sys.frame(i))
    }
  }
  NULL
}

has_formals <- function(f, names) all(names %in% names(formals(f)))
