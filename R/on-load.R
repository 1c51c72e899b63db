# What is done when the package is loaded: its tables of families are built, and other packages are
# told what NAMESPACE cannot say. Nothing here loads one of them.

.onLoad <- function(libname, pkgname) {
  list2env(family_table(), families)
  list2env(rs_families(), backend_families)
  classes <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(classes, "sunfit"))
  when_loaded("texreg", register_texreg)
  register_if_generic("ggeffects", "get_predictions", ggeffects_predictions)
  register_if_generic("insight", "find_transformation", insight_transformation)
}

#' Call `action()` now if `package` is loaded, and whenever it is loaded later
#' @noRd
when_loaded <- function(package, action) {
  setHook(packageEvent(package, "onLoad"), function(...) action())
  if (isNamespaceLoaded(package)) action()
}

#' Register a `method` for fits, with a `generic` that some versions of its `package` lack
#' @noRd
register_if_generic <- function(package, generic, method) {
  when_loaded(package, function() {
    home <- asNamespace(package)
    if (is.function(home[[generic]])) registerS3method(generic, "sunfit", method, home)
  })
}
