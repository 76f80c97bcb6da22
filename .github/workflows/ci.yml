name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      - name: Install a TeX, so that the LaTeX tables are compiled
        run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends texlive-latex-base
      - run: .ci/run
