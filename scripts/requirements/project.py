"""Prints what pyproject.toml needs to build and run, and the extras named as arguments, one requirement a line."""

import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

file = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
extras = [line for extra in sys.argv[1:] for line in file["project"]["optional-dependencies"][extra]]
print(*file["build-system"]["requires"], *file["project"]["dependencies"], *extras, sep="\n")
