"""The robust two-view estimate."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import _two_view
from mcs_relpose_ros.estimation.correspondences import Correspondences
from mcs_relpose_ros.geometry import Rig

OBSERVABLE_SCALE_SIGMA = 0.15
"""Noise alone would have to reach 1 / 0.15 standard deviations to pass for a scale."""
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
    """
    if not isinstance(correspondences, Correspondences):
        raise InputError("correspondences must be a Correspondences; Correspondences.from_pixels makes one")
    if pairs not in _PAIRS:
        raise InputError(f"pairs must be one of {', '.join(_PAIRS)}, not {pairs!r}")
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
    )
    if found is None:
        return None
    R, t, inliers, covariance, scale_sigma, solver, iterations = found
    return RelativePose(
        R, t, inliers, covariance, scale_sigma < OBSERVABLE_SCALE_SIGMA, scale_sigma, solver, iterations
    )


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
