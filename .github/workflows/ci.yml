name: CI

on: [push, pull_request]

permissions:
  contents: read

# A CUDA build of PyTorch takes about 5 GB, so no job holds two, or keeps the download.
env:
  PIP_NO_CACHE_DIR: "1"

jobs:
  # What .ci/run does, in parts.
  check:
    name: make ${{ matrix.targets }}
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        targets: [lint test, test-slow, docs notebook, wheel, clients]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make ${{ matrix.targets }}

  newest-python:
    name: make test-base, on the newest Python
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.x"
          check-latest: true
      - run: make test-base
