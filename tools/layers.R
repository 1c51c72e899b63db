# Checks that the files of R/ keep to their layers, which docs/architecture.md describes. Run it
# from the top of the checkout. It fails if a file uses a definition from a later layer, or if a
# name is defined twice, since R would then keep the later definition in silence.

# The starts of the files' names, from the first layer to the last.
layers <- c(
  "base|extendr|help|sunreg", "frame", "sun", "response|family", "prior", "spec", "fit|saved",
  "query", "verb|plot", "model|adapter|on-load"
)

#' The number of a file's layer, or `NA`.
layer_of <- function(file) {
  match(TRUE, vapply(paste0("^(", layers, ")[-.]"), grepl, NA, basename(file)))
}

#' For each name that a file defines, the names that its definition uses.
definitions <- function(file) {
  assignments <- Filter(function(e) is.call(e) && identical(e[[1]], quote(`<-`)), parse(file))
  uses <- lapply(assignments, function(e) codetools::findGlobals(as.function(list(e[[3]]))))
  stats::setNames(uses, vapply(assignments, function(e) as.character(e[[2]]), ""))
}

files <- list.files("R", "[.]R$", full.names = TRUE)
by_file <- lapply(files, definitions)
uses <- do.call(c, by_file)
home <- rep(files, lengths(by_file))
layer <- vapply(home, layer_of, 0L)

upward <- unlist(lapply(seq_along(uses), function(i) {
  later <- which(names(uses) %in% uses[[i]] & layer > layer[i])
  sprintf("%s() in %s uses %s in %s.", names(uses)[i], home[i], names(uses)[later], home[later])
}))
faults <- c(
  sprintf("%s is in no layer.", unique(home[is.na(layer)])),
  sprintf("%s is defined twice.", names(uses)[duplicated(names(uses))]), upward
)
writeLines(c(faults, paste(length(faults), "faults in the layers of", length(files), "files")))
quit(status = as.integer(length(faults) > 0))
