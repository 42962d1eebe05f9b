"""What the 2-AC RANSAC contributes and what the window does, on real recordings without their IMU.

usage: python -m benchmarks.ablation [TRIAL ...] [--only euroc_mh01] [--seeds 0 1 2]

  two views   The RANSAC's estimates, chained. They come from the whole odometry's tracks, so the window still helps
              to find the features, but not to place the frame. A frame without an estimate holds the pose.
  window      The odometry with a RANSAC that never answers: each frame is fitted from the predicted pose.
  both        The odometry as it is.

A cell has the ATE over all frames in millimetres, then the frames lost: the mean over the seeds, and the worst seed in
brackets where that differs. The trials are those of field_trials.py.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np

from benchmarks.field_trials import Recording, load, over_seeds, run, spoil, trial_name
from benchmarks.replay import add_data_option, data_folder, print_columns, print_row, trajectory_of
from mcs_relpose_ros.estimation import RelativePose
from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.geometry.poses import inverse, make_pose
from mcs_relpose_ros.io import Trajectory
from mcs_relpose_ros.odometry import Estimate, Settings
from mcs_relpose_ros.odometry.two_view import TwoView
from mcs_relpose_ros.window.window import Window

SEQUENCES, TRIALS = ("euroc_mh01", "kitti_03"), ("clean", "every=4", "every=8", "every=16", "gap=1")
VARIANTS = ("two views", "window", "both")

Motions = dict[int, list[tuple[int, RelativePose]]]
"""By the later frame's stamp: each two-view estimate, with the earlier frame's stamp."""


@contextmanager
def recorded_motions() -> Iterator[Motions]:
    """The RANSAC is not told of stamps, so a view is known by its pixels."""
    motions: Motions = {}
    frames, known = [], dict[tuple[float, ...], int]()
    open_frame, between = Window.open, TwoView.between

    def opening(window: Window, *arguments: Any, **options: Any) -> Any:
        for frame in window.recent:
            pixels = frame.sightings.table["pixel"][frame.sightings.cameras >= 0]
            known.update((tuple(pixel), frame.stamp) for pixel in pixels.tolist())
        frames.append(open_frame(window, *arguments, **options))
        return frames[-1]

    def solving(solver: TwoView, sightings: Any, *arguments: Any, **options: Any) -> RelativePose | None:
        old = sightings[0]
        if relative := between(solver, sightings, *arguments, **options):
            pixels = map(tuple, old.table["pixel"][old.cameras >= 0].tolist())
            stamps = [known[pixel] for pixel in pixels if pixel in known]
            motions.setdefault(frames[-1].stamp, []).append((max(set(stamps), key=stamps.count), relative))
        return relative

    with patch.object(Window, "open", opening), patch.object(TwoView, "between", solving):
        yield motions


def chained(estimates: list[Estimate], motions: Motions) -> tuple[Trajectory, int]:
    """Each frame follows the estimate that has the most inliers. Also counts the moving frames that have none."""
    poses, pose, lost = dict[int, np.ndarray](), np.eye(4), 0
    for estimate in estimates:
        if found := motions.get(estimate.stamp):
            since, motion = max(found, key=lambda entry: entry[1].inliers.sum())
            pose = poses[since] @ inverse(make_pose(motion.R, motion.t))
        else:
            lost += estimate.status not in ("initializing", "still")
        poses[estimate.stamp] = pose
    return Trajectory(np.array(list(poses)), np.array(list(poses.values()))), lost


def measure(recording: Recording, seed: int) -> dict[str, tuple[float, int]]:
    """For each variant, the ATE in metres and the frames lost."""
    with recorded_motions() as motions:
        both = run(recording, Settings(seed=seed))
    with patch.object(TwoView, "estimate", return_value=None):
        window = run(recording, Settings(seed=seed))
    results = [chained(both.estimates, motions)]
    results += [(trajectory_of(own.estimates), len(own.estimates) - len(own.found)) for own in (window, both)]
    return {
        variant: (evaluate(recording.truth, trajectory).summary()["ate_m"], lost)
        for variant, (trajectory, lost) in zip(VARIANTS, results, strict=True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_data_option(parser)
    parser.add_argument("trials", type=trial_name, nargs="*", help=f"default: {' '.join(TRIALS)}")
    parser.add_argument("--only", nargs="+", default=SEQUENCES, help="folders of the real data")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3), help="of the fault and of the sampling")
    given = parser.parse_args()
    data = data_folder(parser, given)
    cv2.setNumThreads(1)
    print_columns("recording", "trial", "frames", *VARIANTS)
    for sequence in given.only:
        for name in given.trials or TRIALS:
            recordings = [spoil(load(data / sequence, imu=False), name, seed) for seed in given.seeds]
            seeds = list(map(measure, recordings, given.seeds))
            columns = (np.transpose([found[variant] for found in seeds]) for variant in VARIANTS)
            cells = (f"{over_seeds(1e3 * ates, 1)} mm, {over_seeds(lost, 0)} lost" for ates, lost in columns)
            print_row(sequence, f"`{name}`", len(recordings[0].left), *cells)


if __name__ == "__main__":
    main()
