"""Loops, stored maps, what a map costs, and the RANSACs compared. docs/maps.md has the figures."""

from benchmarks.mapping import runs, solvers
from benchmarks.replay import run_scenarios

run_scenarios(__doc__, runs.RENDERED | solvers.RENDERED, runs.WITH_DATA | solvers.WITH_DATA)
