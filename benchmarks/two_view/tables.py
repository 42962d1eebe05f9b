"""The estimate's speed, errors, scale observability and covariance, on simulated ACs."""

from functools import partial

import numpy as np

from benchmarks.two_view.estimators import run_ours, run_poselib
from benchmarks.two_view.scene import PAIRINGS, make_trial
from benchmarks.two_view_cases import DEGENERATE, OBSERVABLE, direction_error, nees, observe, rotation_error
from mcs_relpose_ros.estimation import estimate_relative_pose


def against_poselib(trials: int, confidence: float, poselib_margin: float) -> None:
    """500 ACs with 1 px of noise and 50 % mismatches. The target is ten times its speed with no larger median error."""
    runs = (
        partial(run_ours, confidence=confidence),
        partial(run_poselib, success_prob=confidence, dyn_num_trials_mult=poselib_margin),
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
            cells = f"{row[0]:.3f} | {row[2]:.4f} | {row[1]:.3f} | {100 * failed:.1f} % | {row[3]:.2f}"
            print(f"| {pairs} | {name} | {cells} | {medians[1, 3] / row[3]:.1f} |")


def observability(trials: int) -> None:
    """Whether a hidden scale is flagged, and whether the covariance fits the errors."""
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
