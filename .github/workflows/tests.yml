# This workflow has not run yet. The scripts that it calls have.
name: Tests
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {runner: ubuntu-24.04, parts: ""}
          - {runner: ubuntu-24.04-arm, parts: arm}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # As root, since the script installs compilers and Open MPI.
      - run: sudo --preserve-env env "PATH=$PATH" scripts/test ${{ matrix.parts }}
