"""Accuracy on real recordings, and accuracy and time beside the stereo odometries of baselines.py.

A cell has the worst of the seeds. A recording that is not in the folder is passed over. The columns:

  scale     the path's length over the truth's, from the first metric frame on; without one, in the second half
  covered   the share of the poses whose position and rotation are both within three sigmas, plus the truth's own error
  time      the mean processor time of a frame on one thread, over ours just before
"""

import argparse
import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks import baselines
from benchmarks.replay import add_data_option, data_folder, errors_of, print_columns, print_row, replay, trajectory_of
from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.geometry.poses import between, rotation_angle
from mcs_relpose_ros.io import Trajectory, open_dataset
from mcs_relpose_ros.odometry import Estimate, Settings

COLUMNS = {"ate_m": (1e3, 1), "rotation_deg": (1, 3), "direction_deg": (1, 2)}
"""Each with its factor and its decimals."""


@dataclass(frozen=True)
class Run:
    pattern: str
    settings: dict = field(default_factory=dict)
    stride: int = 1
    truth_error: tuple[float, float] | None = (0.002, 0.05)
    """Metres and degrees; None if the truth cannot judge a covariance."""
    peers: bool = False
    zoom: float = 1.0
    """On all the given focal lengths."""


RUNS = {
    "kitti_03": Run("kitti_03", peers=True),
    "kitti_03 intra height": Run("kitti_03", {"pairs": "intra", "camera_height": 1.65}),
    "kitti_raw": Run("kitti_raw/*/*_sync", truth_error=None),
    "karlsruhe": Run("karlsruhe", truth_error=None),
    "euroc_mh01": Run("euroc_mh01", stride=4, peers=True),
    "euroc_mh01_imu": Run("euroc_mh01_imu", stride=4),
    "euroc_v101_still": Run("euroc_v101_still", truth_error=None),
    "fr1_rpy_stereo": Run("fr1_rpy_stereo", stride=10),
    "ddad_surround": Run("ddad_surround"),
    "lyft_ring": Run("lyft_ring", {"use_wheels": False}, truth_error=(0.03, 0.1)),
    "lyft_ring -0.5%": Run("lyft_ring", {"use_wheels": False}, truth_error=None, zoom=0.995),
    "lyft_ring +0.5%": Run("lyft_ring", {"use_wheels": False}, truth_error=None, zoom=1.005),
    "lyft_ring height": Run("lyft_ring", {"use_wheels": False, "camera_height": 1.59}, truth_error=(0.03, 0.1)),
    "lyft_front_back wheels": Run("lyft_front_back", truth_error=(0.03, 0.1)),
    "lyft_front_back height": Run("lyft_front_back", {"use_wheels": False, "camera_height": 1.59}, 1, (0.03, 0.1)),
}


def covered(estimates: list[Estimate], truth: Trajectory, metres: float, degrees: float) -> float:
    evaluation, by_stamp = evaluate(truth, trajectory_of(estimates)), {e.stamp: e for e in estimates}
    paired, inside = [by_stamp[stamp] for stamp in evaluation.stamps.tolist()], []
    for estimate, true in zip(paired, evaluation.truth, strict=True):
        error = between(between(evaluation.truth[0], true), between(paired[0].T_odom_body, estimate.T_odom_body))
        limits = 3 * np.sqrt(estimate.pose_covariance.diagonal().reshape(2, 3).sum(axis=1))
        errors = np.linalg.norm(error[:3, 3]) - metres, rotation_angle(error) - math.radians(degrees)
        inside.append((errors < limits).all())
    return float(np.mean(inside))


def cells(errors: list[dict[str, float]]) -> list[str]:
    worst = {name: max(own.get(name, math.nan) for own in errors) for name in COLUMNS}
    return [f"{worst[name] * factor:.{digits}f}".replace("nan", "") for name, (factor, digits) in COLUMNS.items()]


def measure(name: str, run: Run, folder: Path, seeds: list[int]) -> None:
    dataset = open_dataset(folder)
    items, truth, errors, scales, shares, ours = list(dataset), dataset.truth(), [], [], [], math.inf
    assert truth is not None
    factors = run.zoom, run.zoom, 1, 1
    rig = replace(
        dataset.rig, cameras=[replace(c, intrinsics=np.multiply(c.intrinsics, factors)) for c in dataset.rig.cameras]
    )
    for seed in seeds:
        estimates, times = zip(*replay(rig, items, Settings(seed=seed, **run.settings)), strict=True)
        errors.append(errors_of(estimates, truth, run.stride))
        metric = [estimate for estimate in estimates if estimate.scale_source != "unobserved"]
        scales.append(errors_of(metric or estimates[len(estimates) // 2 :], truth, run.stride).get("scale", math.nan))
        shares += [covered(list(estimates), truth, *run.truth_error)] if run.truth_error else []
        ours = float(np.mean(times[1:]))
    scale = f"{max(scales, key=lambda s: abs(s - 1)):.3f}".replace("nan", "")
    scale = scale if metric else f"guessed, {min(scales):.2f} to {max(scales):.2f}"
    print_row(name, *cells(errors), scale, f"{min(shares):.2f}" if shares else "", 1 if run.peers else "")
    for label, method in baselines.METHODS.items() if run.peers else ():
        trajectory, theirs = baselines.odometry(method, dataset.rig, dataset)
        print_row(label, *cells([evaluate(truth, trajectory, run.stride).summary()]), "", "", f"{theirs / ours:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_data_option(parser)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3))
    parser.add_argument("--only", nargs="+", choices=RUNS, default=RUNS)
    given = parser.parse_args()
    data = data_folder(parser, given)
    cv2.setNumThreads(1)
    print_columns("run", "ATE, mm", "rotation, deg", "direction, deg", "scale", "covered", "time")
    for name in given.only:
        if folder := next(data.glob(RUNS[name].pattern), None):
            measure(name, RUNS[name], folder, given.seeds)


if __name__ == "__main__":
    main()
