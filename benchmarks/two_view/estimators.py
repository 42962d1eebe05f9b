"""Our estimator and PoseLib's on one problem. Each gives the paper's three errors, then its processor milliseconds."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import poselib

from mcs_relpose_ros.estimation import Correspondences, Matches, estimate_relative_pose
from mcs_relpose_ros.evaluation.pair_scores import FAILURE, paper_errors
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import inverse, rotation_angle

CONFIDENCE = 0.99


@dataclass(frozen=True)
class Trial:
    rig: Rig
    truth: np.ndarray
    matches: Matches
    threshold: float = 1.0
    seed: int = 0


def run_ours(trial: Trial, angle_noise: float | None = None, **options: Any) -> tuple[float, ...]:
    """Timed from pixels to pose. With `angle_noise`, the true angle is given with that much noise."""
    angle, options = None, {"threshold": trial.threshold, "confidence": CONFIDENCE, "seed": trial.seed} | options
    if angle_noise is not None:
        angle = abs(rotation_angle(trial.truth[:3, :3]) + angle_noise * np.random.default_rng([trial.seed, 1]).normal())
        options.setdefault("angle_sigma", angle_noise)
    start = time.process_time()
    pose = estimate_relative_pose(trial.rig, Correspondences.from_pixels(trial.rig, *trial.matches), angle, **options)
    elapsed = 1e3 * (time.process_time() - start)
    return (*(paper_errors(trial.truth, pose.R, pose.t) if pose else FAILURE), elapsed)


def run_poselib(trial: Trial, **options: float) -> tuple[float, ...]:
    """On the ACs' points, by default with no floor on its iterations. Undistorting them is not timed."""
    matches, cameras, groups = trial.matches, trial.rig.cameras, []
    for i, j in sorted(set(zip(matches.camera1.tolist(), matches.camera2.tolist(), strict=True))):
        group, rows = poselib.PairwiseMatches(), (matches.camera1 == i) & (matches.camera2 == j)
        group.cam_id1, group.cam_id2 = i, j
        group.x1, group.x2 = _undistorted(cameras[i], matches.x1[rows]), _undistorted(cameras[j], matches.x2[rows])
        groups.append(group)
    if len(groups) < 2 or max(len(group.x1) for group in groups) < 5:
        return (*FAILURE, 0.0)  # It would look for its sample of five and one for ever.
    extrinsics = [poselib.CameraPose() for _ in cameras]
    for pose, camera in zip(extrinsics, cameras, strict=True):
        pose.Rt = inverse(camera.T_body_camera)[:3]
    models = [{"model": "PINHOLE", "width": c.width, "height": c.height, "params": c.intrinsics} for c in cameras]
    ransac = {"max_epipolar_error": trial.threshold, "success_prob": CONFIDENCE, "min_iterations": 1, **options}
    start = time.process_time()
    pose, _ = poselib.estimate_generalized_relative_pose(
        groups, extrinsics, models, extrinsics, models, {**ransac, "seed": trial.seed}, {"loss_scale": trial.threshold}
    )
    elapsed = 1e3 * (time.process_time() - start)
    return (*paper_errors(trial.truth, pose.R, pose.t), elapsed)


def _undistorted(camera: Camera, pixels: np.ndarray) -> np.ndarray:
    rays = camera.unproject(pixels)[0]
    return rays[:, :2] / rays[:, 2:] * camera.intrinsics[:2] + camera.intrinsics[2:]
