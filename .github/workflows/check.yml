# Checks the package on each platform, and keeps a binary package for each as an artifact.
name: check

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  check:
    name: ${{ matrix.os }}, R ${{ matrix.r }}, Rust ${{ matrix.rust }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 180
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, r: release, rust: stable }
          - { os: ubuntu-latest, r: oldrel-1, rust: "1.85" }
          - { os: macos-latest, r: release, rust: stable }
          - { os: windows-latest, r: release, rust: stable }
    env:
      GITHUB_PAT: ${{ github.token }}
      RUSTUP_TOOLCHAIN: ${{ matrix.rust }}

    steps:
      - name: Keep the line endings of the shell scripts
        run: git config --global core.autocrlf false

      - uses: actions/checkout@v4

      - name: Install Rust
        run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update

      - name: Add the target that Rtools can link
        if: runner.os == 'Windows'
        run: rustup target add x86_64-pc-windows-gnu

      - uses: r-lib/actions/setup-pandoc@v2

      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: ${{ matrix.r }}
          use-public-rspm: true

      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          extra-packages: any::rcmdcheck
          needs: check

      # As in tools/release, so that the check builds offline, as CRAN's does.
      - name: Bundle the crates
        working-directory: src/rust
        run: |
          cargo vendor --locked vendor
          tar -cJf vendor.tar.xz vendor
          rm -rf vendor

      - uses: r-lib/actions/check-r-package@v2
        with:
          args: 'c("--no-manual", "--as-cran")'
          error-on: '"warning"'

      - name: Build the binary package
        shell: Rscript {0}
        run: |
          tarball <- normalizePath(Sys.glob("check/sunreg_*.tar.gz"))
          dir.create("binary")
          setwd("binary")
          quit(status = tools::Rcmd(c("INSTALL", "--build", shQuote(tarball))))

      - uses: actions/upload-artifact@v4
        with:
          name: sunreg-${{ matrix.os }}-r-${{ matrix.r }}
          path: binary/sunreg_*
          if-no-files-found: error
