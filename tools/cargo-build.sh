#!/bin/sh
# Builds src/rust/.build/libsunreg.a. Makevars runs it from src/, and deletes .build after linking.
#
# Usage: cargo-build.sh [WINDOWS_TARGET]
# SUNREG_CARGO_TARGET, an absolute path, keeps cargo's cache there between installations.
set -eu

triple=${1:-}
user_home=${CARGO_HOME:-$HOME/.cargo}
PATH="$PATH:$user_home/bin"

cd rust
scratch="$(pwd)/.build"
target=${SUNREG_CARGO_TARGET:-$scratch/target}
rm -rf "$scratch"
mkdir "$scratch"
trap '[ -f "$scratch/libsunreg.a" ] || rm -rf "$scratch"' EXIT

set -- --release --locked --lib --package sunreg --target-dir "$target"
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
  export LIBRARY_PATH="${LIBRARY_PATH:-}:$scratch"
  set -- "$@" --target "$triple"
fi

rustc --version
cargo --version
echo "cargo build -j 2 $*"
cargo build -j 2 "$@"
cp "$target/$triple/release/libsunreg.a" "$scratch/"
