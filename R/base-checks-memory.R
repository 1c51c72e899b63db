# Refusing work that R could not hold.

#' Refuse work that holds more `bytes` at once than the `limit`, or than `ulimit` leaves to R
#' @noRd
check_memory <- function(bytes, limit, advice, what = "The result") {
  refuse <- function(bound, limit, remedy) {
    stop_limit(
      what, " would need about ", signif(bytes / 1e9, 2L), " GB, over ", bound, " ",
      signif(limit / 1e9, 2L), " GB. ", advice, ", or raise ", remedy, "."
    )
  }
  if (bytes > limit) refuse("the limit of", limit, "`max_memory` in `sun_control()`")
  if (bytes > 1e7 && bytes > usable_memory()) {
    # Objects that are no longer used count against the system's limit until they are collected.
    gc(FALSE)
    if (bytes > usable_memory()) {
      refuse("what the system leaves to R, which is", usable_memory(), "`ulimit`")
    }
  }
}

#' The bytes that `ulimit -v` and `ulimit -d` leave, less a margin for small objects; or `Inf`
#' @noRd
usable_memory <- function() 0.9 * from_rust(rs_headroom())$bytes
