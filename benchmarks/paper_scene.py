"""The paper's synthetic two-view problem, its error measures, and the two estimators that are compared on it."""

import time
from dataclasses import dataclass

import numpy as np
import poselib

from mcs_relpose_ros.estimation import Correspondences, Matches, estimate_relative_pose
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose, rotation_angle
from mcs_relpose_ros.simulation.correspondences import corrupt, matches_of_planes

RIG = Rig([Camera("pinhole", 640, 480, (400, 400, 320, 240), (), make_pose(np.eye(3), (x, 0, 0))) for x in (-0.5, 0.5)])
PAIRINGS = {"inter": [(0, 1), (1, 0)], "intra": [(0, 0), (1, 1)], "both": [(0, 0), (0, 1), (1, 0), (1, 1)]}
DIRECTIONS = {"forward": (0, 0, 1), "random": None, "sideways": (1, 0, 0)}
TRAVEL = 3.0
MAX_TURN = np.radians(10)
SUPPORT = 40
"""Side in pixels of the square whose four noisy corners measure A."""
CONFIDENCE = 0.99


@dataclass(frozen=True)
class Trial:
    truth: np.ndarray
    matches: Matches
    threshold: float
    seed: int

    def errors(self, R: np.ndarray, t: np.ndarray) -> tuple[float, float, float]:
        """The paper's measures: rotation in degrees, relative translation, and direction in degrees."""
        true_t = self.truth[:3, 3]
        return (
            np.degrees(rotation_angle(self.truth[:3, :3] @ R.T)),
            2 * np.linalg.norm(true_t - t) / (np.linalg.norm(true_t) + np.linalg.norm(t)),
            np.degrees(np.arctan2(np.linalg.norm(np.cross(true_t, t)), true_t @ t)),
        )


def make_trial(seed: int, pairs: str, motion: str, count: int, noise: float, outliers: float = 0.0) -> Trial:
    """Patches in a box of 10 m that starts 10 m ahead: half on its floor, half on random planes."""
    rng = np.random.default_rng(seed)
    direction = np.array(DIRECTIONS[motion] or rng.normal(size=3))
    turn = exp_so3(rng.uniform(-MAX_TURN, MAX_TURN, 3))
    truth = inverse(make_pose(turn, TRAVEL * direction / np.linalg.norm(direction)))
    parts, each = [], count // len(PAIRINGS[pairs])
    for pairing in PAIRINGS[pairs]:
        for on_floor, wanted in (True, each // 2), (False, each - each // 2):
            points = rng.uniform((-5, -5, 10), (5, 5, 20), (4 * each + 40, 3))
            normals = rng.normal(size=points.shape)
            if on_floor:
                points[:, 1], normals[:] = 5, (0, 1, 0)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            seen = matches_of_planes(RIG, truth, pairing, points, normals)
            parts.append(Matches(*(field[:wanted] for field in seen)))
    # The slope through four corners errs by noise / side, in each of the two views.
    matches, _ = corrupt(RIG, Matches.concatenate(parts), rng, noise, np.sqrt(2) * noise / SUPPORT, outliers)
    return Trial(truth, matches, max(3 * noise, 0.1), seed)


def run_ours(trial: Trial, angle_noise: float | None = None, confidence: float = CONFIDENCE) -> tuple[float, ...]:
    """The three errors, then the CPU milliseconds from pixels to pose. With `angle_noise` the angle is given."""
    angle = None
    if angle_noise is not None:
        angle = abs(rotation_angle(trial.truth[:3, :3]) + angle_noise * np.random.default_rng([trial.seed, 1]).normal())
    start = time.process_time()
    pose = estimate_relative_pose(
        RIG,
        Correspondences.from_pixels(RIG, *trial.matches),
        angle,
        angle_sigma=angle_noise or 0.0,
        threshold=trial.threshold,
        confidence=confidence,
        seed=trial.seed,
    )
    elapsed = 1e3 * (time.process_time() - start)
    return (*(trial.errors(pose.R, pose.t) if pose else (180.0, 2.0, 180.0)), elapsed)


def run_poselib(trial: Trial, **options: float) -> tuple[float, ...]:
    """The same for PoseLib, on the ACs' points, with no floor on its iterations."""
    matches, groups = trial.matches, []
    for i, j in sorted(set(zip(matches.camera1.tolist(), matches.camera2.tolist(), strict=True))):
        group, rows = poselib.PairwiseMatches(), (matches.camera1 == i) & (matches.camera2 == j)
        group.cam_id1, group.cam_id2, group.x1, group.x2 = i, j, matches.x1[rows], matches.x2[rows]
        groups.append(group)
    extrinsics = [poselib.CameraPose() for _ in RIG.cameras]
    for pose, camera in zip(extrinsics, RIG.cameras, strict=True):
        pose.Rt = inverse(camera.T_body_camera)[:3]
    models = [{"model": "PINHOLE", "width": c.width, "height": c.height, "params": c.intrinsics} for c in RIG.cameras]
    ransac = {"max_epipolar_error": trial.threshold, "success_prob": CONFIDENCE, "min_iterations": 1, **options}
    start = time.process_time()
    pose, _ = poselib.estimate_generalized_relative_pose(
        groups, extrinsics, models, extrinsics, models, {**ransac, "seed": trial.seed}, {"loss_scale": trial.threshold}
    )
    elapsed = 1e3 * (time.process_time() - start)
    return (*trial.errors(pose.R, pose.t), elapsed)
