#!/bin/sh
# Builds src/rust/.build/libsunreg.a. Makevars runs it from src/, and deletes .build after linking.
#
# Usage: cargo-build.sh [WINDOWS_TARGET [CARGO_FLAG...]]    The target is empty on other systems.
# SUNREG_CARGO_TARGET, an absolute path, keeps cargo's cache there between installations.
set -eu

triple=${1:-}
[ $# = 0 ] || shift
cd rust
if [ -z "$triple" ]; then
  user_home=${CARGO_HOME:-$HOME/.cargo}
  scratch="$(pwd)/.build"
else
  # Under Rtools, HOME is not the folder where rustup installs. The shell's PATH needs /c/folder,
  # and cargo and gcc need C:/folder.
  user_home=$(cygpath -u "${CARGO_HOME:-$USERPROFILE/.cargo}")
  scratch="$(cygpath -m "$(pwd)")/.build"
fi
PATH="$PATH:$user_home/bin"

# By default rustup installs only the MSVC target, whose libraries Rtools cannot link.
if [ -n "$triple" ] && [ ! -d "$(rustc --print target-libdir --target "$triple")" ]; then
  echo "sunreg needs Rust's target $triple, but it is not installed." >&2
  echo "Run 'rustup target add $triple', then install sunreg again." >&2
  exit 1
fi

target=${SUNREG_CARGO_TARGET:-$scratch/target}
rm -rf "$scratch"
mkdir "$scratch"
trap '[ -f "$scratch/libsunreg.a" ] || rm -rf "$scratch"' EXIT

set -- "$@" --release --locked --lib --package sunreg --target-dir "$target"
if [ "$(rustc --version | cut -d. -f2)" -lt 89 ]; then
  set -- "$@" --no-default-features
fi
if [ -f vendor.tar.xz ]; then
  tar -xJf vendor.tar.xz -C .build
  export CARGO_HOME="$scratch/home"
  set -- "$@" --offline --config 'source.crates-io.replace-with="vendored"' \
    --config 'source.vendored.directory=".build/vendor"'
elif [ -z "$triple" ] && [ ! -d "$user_home" ]; then
  # An existing home is used for its mirrors and downloads, but none is created.
  export CARGO_HOME="$scratch/home"
fi

if [ -n "$triple" ]; then
  # Rust links build scripts against libgcc_eh, which Rtools lacks and they do not use.
  : >"$scratch/libgcc_eh.a"
  # Rtools' gcc is a Windows program, so its lists of folders are split at semicolons.
  export LIBRARY_PATH="${LIBRARY_PATH:+$LIBRARY_PATH;}$scratch"
  set -- "$@" --target "$triple"
fi

rustc --version
cargo --version
echo "cargo build -j 2 $*"
cargo build -j 2 "$@"
cp "$target/$triple/release/libsunreg.a" "$scratch/"
