"""The pairs of `mcs-relpose pairs`, matched once and given to each estimator."""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.two_view.estimators import Trial, run_ours, run_poselib
from mcs_relpose_ros.evaluation.pairs import Protocol, view_pairs
from mcs_relpose_ros.io import open_dataset

ESTIMATORS = {
    "ours": run_ours,
    "ours, known angle": partial(run_ours, angle_noise=0.0, angle_sigma=1e-3),
    "ours, not refined": partial(run_ours, refine=False),
    "ours, not refined, known angle": partial(run_ours, angle_noise=0.0, refine=False),
    "PoseLib": run_poselib,
    "PoseLib, its defaults": partial(run_poselib, min_iterations=1000, success_prob=0.9999),
}


def measure(path: Path, protocol: Protocol, limit: int | None) -> np.ndarray:
    """By pair and estimator, the three errors and the time."""
    dataset = open_dataset(path, imu_topic="")
    if not (truth := dataset.truth()):
        raise SystemExit(f"{path} has no ground truth")
    trials = (Trial(dataset.rig, p.truth, p.matches) for p in islice(view_pairs(dataset, truth, protocol), limit))
    return np.array([[run(trial) for run in ESTIMATORS.values()] for trial in trials])


def table(recordings: Sequence[Path], limit: int | None) -> None:
    """Median errors and mean times on real recordings, with and without refinement, and PoseLib's."""
    print("| recording | pairs | estimator | rotation, deg | direction, deg | ms |\n" + "|---" * 6 + "|")
    for path in recordings:
        results = measure(path, Protocol(), limit)
        for name, own in zip(ESTIMATORS, results.transpose(1, 2, 0), strict=True):
            cells = f"{np.median(own[0]):.3f} | {np.median(own[1]):.3f} | {own[3].mean():.1f}"
            print(f"| {path.name} | {len(results)} | {name} | {cells} |", flush=True)
