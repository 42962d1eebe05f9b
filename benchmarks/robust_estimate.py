"""The whole robust estimate against PoseLib's, on 500 synthetic ACs with 1 px of noise and 50 % mismatches.

The target is ten times its speed with no larger median error.
"""

import argparse

import numpy as np

from benchmarks.paper_scene import PAIRINGS, make_trial, run_ours, run_poselib


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    trials = parser.parse_args().trials
    print("| ACs | estimator | rotation, deg | translation | direction, deg | over 1 deg | ms | speed-up |")
    print("|---" * 8 + "|")
    for pairs in PAIRINGS:
        problems = (make_trial(seed, pairs, "random", 500, noise=1.0, outliers=0.5) for seed in range(trials))
        results = np.array([(run_ours(trial), run_poselib(trial)) for trial in problems])
        medians, failures = np.median(results, axis=0), np.mean(results[:, :, 0] > 1, axis=0)
        for name, row, failed in zip(("ours", "PoseLib"), medians, failures, strict=True):
            cells = f"{row[0]:.3f} | {row[1]:.4f} | {row[2]:.3f} | {100 * failed:.1f} % | {row[3]:.2f}"
            print(f"| {pairs} | {name} | {cells} | {medians[1, 3] / row[3]:.1f} |")


if __name__ == "__main__":
    main()
