name: test

on: [push, pull_request]

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --editable ".[dev]"
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y mosquitto mosquitto-clients
      # These machines lack the public recordings. Without CI, the tests that need them skip.
      - run: python -m pytest
        env:
          CI: ""
