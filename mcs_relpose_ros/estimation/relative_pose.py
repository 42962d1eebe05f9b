"""The robust two-view estimate."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import _two_view
from mcs_relpose_ros.estimation.correspondences import Correspondences
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import log_so3
from mcs_relpose_ros.solvers import NAMES

OBSERVABLE_SCALE_SIGMA = 0.15
"""Noise alone would have to reach 1 / 0.15 standard deviations to pass for a scale."""
_MAX_SCALE_SIGMA = 10.0
_PAIRS = ("auto", "intra", "inter")


@dataclass(frozen=True, eq=False)
class RelativePose:
    """The motion of the body frame: X_view2 = R X_view1 + t. Every number is finite."""

    R: np.ndarray
    t: np.ndarray
    """In metres if `scale_observable`; otherwise its length is a guess."""
    inliers: np.ndarray
    """(n,) booleans; false for ACs that `pairs` excludes."""
    covariance: np.ndarray
    """(6, 6), of (dt, dr) where the truth is t + dt and exp(dr) R."""
    scale_observable: bool
    scale_sigma: float
    """Standard deviation of the translation along its least certain axis, over the distance the cameras moved."""
    solver: str
    """The minimal solver whose hypothesis won. Empty if none did: at rest the minimal problem has no isolated root."""
    iterations: int
    """Samples drawn."""


def estimate_relative_pose(
    rig: Rig,
    correspondences: Correspondences,
    angle: float | None = None,
    *,
    angle_sigma: float = 1e-3,
    threshold: float = 1.0,
    pairs: str = "auto",
    max_rotation: float | None = None,
    confidence: float = 0.99,
    max_iterations: int = 500,
    seed: int = 0,
    solver: str | None = None,
    refine: bool = True,
) -> RelativePose | None:
    """Estimate the rig's motion between two views by RANSAC over pairs of ACs. Angles are in radians.

    Returns None if nothing fits, or if no sample can be drawn: that takes ACs of two different camera pairings.

    Args:
        angle: The rotation angle, if a gyro measured it. It selects the known-angle solvers.
        angle_sigma: The standard deviation of `angle`.
        threshold: The largest epipolar (Sampson) error of an inlier in pixels; about three times the noise.
        pairs: Use the ACs within a camera (`intra`), those across cameras (`inter`), or all (`auto`).
        max_rotation: A bound on the rotation, which makes the solvers faster.
        confidence: Sampling stops when a sample of inliers has been drawn with this probability.
        max_iterations: The most samples to draw.
        seed: The same input and seed give the same result.
        solver: One of `solvers.NAMES`, for every sample. Samples are then only of its kind, intra or inter.
        refine: If false, the result is the paper's: of all roots of `max_iterations` samples, the one with the most
            inliers, as the solver gave it.
    """
    if not isinstance(correspondences, Correspondences):
        raise InputError("correspondences must be a Correspondences; Correspondences.from_pixels makes one")
    if pairs not in _PAIRS:
        raise InputError(f"pairs must be one of {', '.join(_PAIRS)}, not {pairs!r}")
    check_solver(solver, pairs, angle is not None)
    found = _two_view.estimate(
        _centres(rig),
        correspondences.cameras,
        correspondences.rays,
        correspondences.tangents,
        correspondences.pixel_angle,
        intra=pairs != "inter",
        inter=pairs != "intra",
        angle=-1.0 if angle is None else _within("angle", angle, 0, math.pi),
        angle_sigma=_within("angle_sigma", angle_sigma, 0, math.inf),
        threshold=_within("threshold", threshold, 1e-6, 1e3),
        max_rotation=math.pi if max_rotation is None else _within("max_rotation", max_rotation, 1e-6, math.inf),
        confidence=_within("confidence", confidence, 0, 1),
        max_iterations=int(_within("max_iterations", max_iterations, 1, 10**9)),
        seed=int(_within("seed", seed, 0, 2**64 - 1)),
        solver=solver,
        refine=bool(refine),
    )
    if found is None:
        return None
    R, t, inliers, covariance, scale_sigma, winner, iterations, hypothesis = found
    if not refine:
        # A hypothesis errs as the refined pose does, and by its distance from that pose besides.
        raw_R, raw_t, centres = hypothesis[:9].reshape(3, 3), hypothesis[9:], _centres(rig)
        offset = np.concatenate([t - raw_t, log_so3(R @ raw_R.T)])
        covariance = covariance + np.outer(offset, offset) + np.diag(1e-10 * offset**2)
        travel = np.linalg.norm(centres @ R.T + t - centres) / math.sqrt(len(rig)) + 1e-12
        scale_sigma = min(math.hypot(scale_sigma, np.linalg.norm(offset[:3]) / travel), _MAX_SCALE_SIGMA)
        R, t = raw_R, raw_t
    return RelativePose(
        R, t, inliers, covariance, scale_sigma < OBSERVABLE_SCALE_SIGMA, scale_sigma, winner, iterations
    )


def check_solver(solver: str | None, pairs: str, has_angle: bool) -> None:
    if solver is None:
        return
    if not isinstance(solver, str) or solver not in NAMES:
        raise InputError(f"unknown solver {solver!r}; the solvers are {', '.join(NAMES)}")
    if solver.startswith("ka_") and not has_angle:
        raise InputError(f"{solver} needs the rotation angle")
    if pairs != "auto" and pairs not in solver:
        raise InputError(f"{solver} cannot solve from the {pairs} ACs that pairs chooses")


@lru_cache(maxsize=8)
def _centres(rig: Rig) -> np.ndarray:
    return np.array([camera.T_body_camera[:3, 3] for camera in rig.cameras])


def _within(name: str, value: float, low: float, high: float) -> float:
    try:
        if low <= value <= high:
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
