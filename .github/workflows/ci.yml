name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # The `rust-version` of Cargo.toml. It overrides the `stable` of rust-toolchain.toml, so that a new
  # compiler's lints and instruction counts cannot fail a change that has nothing to do with them.
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
        with:
          # .ci/release needs the released commit.
          fetch-depth: 0
      - name: Check that the pinned compiler is the declared one
        run: grep -Fx "rust-version = \"$RUSTUP_TOOLCHAIN\"" Cargo.toml
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - run: sudo apt-get update && sudo apt-get install --yes valgrind
      - uses: actions/cache@v6
        with:
          path: ~/.cache/sto-ci
          key: tools-${{ runner.os }}-${{ runner.arch }}-${{ hashFiles('.ci/release') }}
      - run: .ci/run

  test:
    name: test ${{ matrix.target }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: ubuntu-24.04, target: i686-unknown-linux-gnu }
          - { runner: windows-latest, target: x86_64-pc-windows-msvc }
          - { runner: macos-latest, target: aarch64-apple-darwin }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --target ${{ matrix.target }}
      - if: startsWith(matrix.target, 'i686')
        run: sudo apt-get update && sudo apt-get install --yes gcc-multilib
      - run: cargo test --locked --no-fail-fast -p sto-core -p sto-types --target ${{ matrix.target }}

  miri:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    env:
      RUSTUP_TOOLCHAIN: nightly
    steps:
      - uses: actions/checkout@v7
      - run: rustup toolchain install nightly --profile minimal --component miri,rust-src
      - run: .ci/miri
