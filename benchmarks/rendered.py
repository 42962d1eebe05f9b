"""Drift, degenerate motion, fast turns and the covariance's consistency, on rendered images."""

from benchmarks import scenarios
from benchmarks.replay import run_scenarios

if __name__ == "__main__":
    run_scenarios(__doc__, scenarios.SCENARIOS, scenarios.SCENARIOS_WITH_DATA)
