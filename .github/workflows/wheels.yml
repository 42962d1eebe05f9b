# This workflow has not run on GitHub yet; its test command has, on an installed wheel.
# The wheels hold the library and the command line; the node needs colcon.
name: Wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {runner: ubuntu-24.04, arch: x86_64}
          - {runner: ubuntu-24.04-arm, arch: aarch64}
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - run: pipx run cibuildwheel==3.* --output-dir wheels
        env:
          CIBW_ARCHS: ${{ matrix.arch }}
          CIBW_BUILD: cp310-manylinux* cp311-manylinux* cp312-manylinux* cp313-manylinux*
          CIBW_TEST_REQUIRES: pytest
          # Some tests import the benchmarks. Only those are copied, so that the sources cannot hide the wheel.
          CIBW_TEST_SOURCES: benchmarks test pyproject.toml
          CIBW_TEST_COMMAND: pytest -o pythonpath=. test/geometry test/frontend
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.arch }}
          path: wheels/*.whl
