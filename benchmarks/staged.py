"""Staged runs with targets: drift, degenerate motion, fast turns, wheels, the IMU and the covariance's consistency."""

from benchmarks import imu, scenarios
from benchmarks.replay import run_scenarios

if __name__ == "__main__":
    rendered = scenarios.SCENARIOS | {f"imu-{name}": run for name, run in imu.SCENARIOS.items()}
    with_data = scenarios.SCENARIOS_WITH_DATA | {f"imu-{name}": run for name, run in imu.SCENARIOS_WITH_DATA.items()}
    run_scenarios(__doc__, rendered, with_data)
