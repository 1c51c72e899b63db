# shellcheck shell=bash
# Shared by the scripts in tools/: installs what they need, and builds the package.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

export PATH="$PATH:${CARGO_HOME:-$HOME/.cargo}/bin"
export SUNREG_CARGO_TARGET=${SUNREG_CARGO_TARGET:-$root/src/rust/target}

# Suggested, but not packaged by Debian, or needed only by one that is not. Their tests skip where
# they are absent, and tools/check-current-r runs all but TruncatedNormal's.
optional_r_packages=(collapse dfidx marginaleffects mlogit modelsummary texreg TruncatedNormal)

# The exit status of a stage that cannot run here.
skipped_status=77

die() {
  echo "$*" >&2
  exit 1
}

on_debian() {
  [ -f /etc/debian_version ] && command -v apt-get >/dev/null
}

apt_lists_fresh=false
apt_install() {
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Dpkg::Use-Pty=0)
  if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || die "Run this as root first: apt-get install $*"
    apt=(sudo "${apt[@]}")
  fi
  echo "Installing $*"
  $apt_lists_fresh || "${apt[@]}" update
  apt_lists_fresh=true
  "${apt[@]}" install -y --no-install-recommends "$@" >"$work/apt.log" 2>&1 ||
    die "$(tail -n 30 "$work/apt.log")"
}

# Usage: need_programs PROGRAM:DEBIAN_PACKAGE...
need_programs() {
  local pair programs=() packages=()
  for pair in "$@"; do
    if ! command -v "${pair%:*}" >/dev/null; then
      programs+=("${pair%:*}")
      packages+=("${pair#*:}")
    fi
  done
  [ ${#programs[@]} -gt 0 ] || return 0
  on_debian || die "Install these programs, then run this again: ${programs[*]}"
  apt_install "${packages[@]}"
}

# Usage: need_r_packages NAME...
need_r_packages() {
  local missing
  missing=$(Rscript -e 'cat(setdiff(commandArgs(TRUE), .packages(all.available = TRUE)))' "$@")
  [ -n "$missing" ] || return 0
  on_debian || die "Install these R packages, then run this again: $missing"
  # shellcheck disable=SC2046,SC2086 # One word per package.
  apt_install $(printf 'r-cran-%s\n' $missing | tr '[:upper:]' '[:lower:]')
}

# Usage: need_declared FIELD...   Installs the packages in those fields of DESCRIPTION.
need_declared() {
  local declared
  declared=$(Rscript -e 'args <- commandArgs(TRUE); optional <- strsplit(args[2], " ")[[1]]' \
    -e 'entries <- unlist(strsplit(na.omit(c(read.dcf(args[1], args[-(1:2)]))), ","))' \
    -e 'cat(setdiff(trimws(sub("[(][^)]*[)]", "", entries)), c("R", optional)))' \
    "$root/DESCRIPTION" "${optional_r_packages[*]}" "$@")
  # shellcheck disable=SC2086 # One word per package.
  need_r_packages $declared
}

# Compiles the crates that need no R, to use the time that R takes to install. The binding fails
# here, and any other failure shows again in the package's own build.
build_crates_ahead() {
  local work=$work/ahead
  # Without a home for cargo, each build would download the crates again.
  mkdir -p "$work" "${CARGO_HOME:-$HOME/.cargo}"
  copy_source
  cd "$work/sunreg/src"
  sh ../tools/cargo-build.sh "" --keep-going >/dev/null 2>&1 || true
}

# What installing sunreg takes: Rust, R with its compilers, and the packages that it imports.
need_build_tools() {
  (cd "$root" && sh ./configure)
  if on_debian && ! command -v R >/dev/null; then
    build_crates_ahead &
    # Named together with R, OpenBLAS becomes its BLAS in place of the reference one.
    apt_install r-base-dev libopenblas0-pthread
  fi
  need_programs R:r-base-dev make:make cc:gcc
  need_declared Depends Imports
}

# What building the tarball takes besides: the vignettes use the suggested packages.
need_vignette_tools() {
  need_build_tools
  need_programs pandoc:pandoc
  need_declared Suggests
}

# Copies the checkout to $work/sunreg, so that no build writes into it. The files keep their times,
# so cargo's cache stays valid.
copy_source() {
  mkdir "$work/sunreg"
  tar -C "$root" --exclude=./.git --exclude=./src/rust/target --exclude='./src/*.o' \
    --exclude='./src/*.so' -cf - . | tar -C "$work/sunreg" -xf -
}

# Usage: quietly COMMAND...   Shows the command's output only if it fails.
quietly() {
  local log
  log=$(mktemp "$work/quiet.XXXXXX")
  "$@" >"$log" 2>&1 || {
    cat "$log" >&2
    return 1
  }
}

# Builds $work/sunreg, vignettes included, into $work/sunreg_VERSION.tar.gz.
build_tarball() {
  (cd "$work" && R CMD build sunreg)
}
