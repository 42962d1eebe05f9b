"""The whole robust estimate against PoseLib's, on 500 synthetic ACs with 1 px of noise and 50 % mismatches.

The target is ten times its speed with no larger median error.
"""

import argparse
from functools import partial

import numpy as np

from benchmarks.paper_scene import CONFIDENCE, PAIRINGS, make_trial, run_ours, run_poselib


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--confidence", type=float, default=CONFIDENCE)
    parser.add_argument("--poselib-margin", type=float, default=3.0, help="its dyn_num_trials_mult; 3 is its default")
    arguments = parser.parse_args()
    trials = arguments.trials
    runs = (
        partial(run_ours, confidence=arguments.confidence),
        partial(run_poselib, success_prob=arguments.confidence, dyn_num_trials_mult=arguments.poselib_margin),
    )
    print("| ACs | estimator | rotation, deg | translation | direction, deg | over 1 deg | ms | speed-up |")
    print("|---" * 8 + "|")
    for pairs in PAIRINGS:
        problems = [make_trial(seed, pairs, "random", 500, noise=1.0, outliers=0.5) for seed in range(trials)]
        # The two take turns in batches: short enough to share the machine's moods, long enough to warm the caches.
        batches = (problems[start : start + 20] for start in range(0, trials, 20))
        results = np.hstack([[list(map(run, batch)) for run in runs] for batch in batches])
        medians, failures = np.median(results, axis=1), np.mean(results[:, :, 0] > 1, axis=1)
        for name, row, failed in zip(("ours", "PoseLib"), medians, failures, strict=True):
            cells = f"{row[0]:.3f} | {row[1]:.4f} | {row[2]:.3f} | {100 * failed:.1f} % | {row[3]:.2f}"
            print(f"| {pairs} | {name} | {cells} | {medians[1, 3] / row[3]:.1f} |")


if __name__ == "__main__":
    main()
