"""Scale observability, errors and the covariance's consistency of the two-view estimate, on synthetic ACs."""

import argparse

import numpy as np

from benchmarks.two_view_cases import DEGENERATE, OBSERVABLE, direction_error, nees, observe, rotation_error
from mcs_relpose_ros.estimation import estimate_relative_pose


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    trials = parser.parse_args().trials
    print("| motion | flagged | rotation, deg | direction, deg | worst direction | NEES, mean and median |")
    print("|---" * 6 + "|")
    for name, (rig, pairings, move) in {**OBSERVABLE, **DEGENERATE}.items():
        rows = []
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            T = move(rng)
            pose = estimate_relative_pose(rig, observe(rig, T, pairings, rng)[0], seed=seed)
            rows.append((not pose.scale_observable, rotation_error(pose, T), direction_error(pose, T), nees(pose, T)))
        flagged, rotation, direction, scores = np.transpose(rows)
        errors = f"{np.median(rotation):.4f} | {np.median(direction):.2f} | {direction.max():.1f}"
        print(f"| {name} | {100 * flagged.mean():.1f} % | {errors} | {scores.mean():.1f}, {np.median(scores):.1f} |")


if __name__ == "__main__":
    main()
