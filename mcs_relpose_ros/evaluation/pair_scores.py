"""The errors of two-view estimates, pair by pair and as the paper's medians."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcs_relpose_ros.estimation import Correspondences, estimate_relative_pose
from mcs_relpose_ros.evaluation.gyro_angle import GyroBias
from mcs_relpose_ros.evaluation.metrics import motion_errors
from mcs_relpose_ros.evaluation.pairs import Pair
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import make_pose, rotation_angle

FAILURE = 180.0, 180.0, 2.0
"""The errors of a pair without an estimate: the largest there are, so that failing never improves a median."""


class Score(NamedTuple):
    stamp1: int
    stamp2: int
    travel_m: float
    turn_deg: float
    matches: int
    inliers: int
    solver: str
    iterations: int
    scale_observable: bool
    rotation_deg: float
    direction_deg: float
    translation_rel: float
    ransac_ms: float
    matching_ms: float


def paper_errors(truth: np.ndarray, R: np.ndarray, t: np.ndarray) -> tuple[float, float, float]:
    """Of rotation and direction in degrees, and of the translation relative to its length."""
    errors = motion_errors(truth[None], make_pose(R, t)[None])
    relative = 2 * errors.translation / (errors.true_length + errors.length + 1e-300)
    return float(errors.rotation[0]), float(errors.direction[0]), float(relative[0])


def score_pairs(rig: Rig, pairs: Iterable[Pair], angle_from: str | None = None, **options: Any) -> Iterator[Score]:
    """`angle_from` is `gyro`, `truth` or None. `options` are those of `estimate_relative_pose`."""
    bias = GyroBias(rig)
    unconstrained = {name: value for name, value in options.items() if name not in ("solver", "refine")}
    for pair in pairs:
        turn = rotation_angle(pair.truth[:3, :3])
        correspondences, angle = Correspondences.from_pixels(rig, *pair.matches), None
        if angle_from == "truth":
            angle = turn
        elif angle_from == "gyro":
            assert pair.gyro_turn is not None
            free = estimate_relative_pose(rig, correspondences, **unconstrained)
            angle = bias.angle(pair.gyro_turn, 1e-9 * (pair.stamps[1] - pair.stamps[0]), free.R if free else None)
        start = time.process_time()
        pose = estimate_relative_pose(rig, correspondences, angle, **options)
        milliseconds = 1e3 * (time.process_time() - start)
        yield Score(
            *pair.stamps,
            float(np.linalg.norm(pair.truth[:3, 3])),
            float(np.degrees(turn)),
            len(correspondences),
            int(pose.inliers.sum()) if pose else 0,
            pose.solver if pose else "",
            pose.iterations if pose else 0,
            bool(pose and pose.scale_observable),
            *paper_errors(pair.truth, pose.R, pose.t) if pose else FAILURE,
            milliseconds,
            pair.matching_ms,
        )


def summarise(scores: Sequence[Score]) -> dict[str, float]:
    """Median errors and mean times, as in the paper's tables."""
    figures: dict[str, float] = {"pairs": len(scores), "failed": sum(not score.inliers for score in scores)}
    for name in "rotation_deg", "direction_deg", "ransac_ms", "matching_ms":
        average: Any = np.mean if name.endswith("_ms") else np.median
        figures[name] = float(average([getattr(score, name) for score in scores]))
    return figures
