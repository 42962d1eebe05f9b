"""How well the matches between two cameras fit their calibration, and how much better with one of them adjusted."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from mcs_relpose_ros.geometry import Camera
from mcs_relpose_ros.geometry.poses import exp_so3

_SIGMAS = np.array([*[math.radians(1.5)] * 3, 0.02, 0.3, 0.3])
"""Of the guest's turn and zoom, and of two radial terms that both cameras share."""
_BEHIND = math.radians(0.15)  # a disparity this far below zero is not noise
_BENT = 0.015
_ROUNDS = 3  # in each, the loss narrows to the errors that are left


class PairFit(NamedTuple):
    given: float
    """The median distance from the epipolar curves as calibrated, in pixels."""
    error: float
    """The same after the fit."""
    change: np.ndarray
    """Of the guest: a turn about its own axes, and the log of a zoom."""
    covariance: np.ndarray
    behind: float
    """The share of the matches that then lie behind the cameras."""
    bend: float
    """How far a fitted distortion moves a typical match, over its distance from the image's centre."""

    def is_bent(self, straight: "PairFit") -> bool:
        return self.error < 0.75 * straight.error and abs(self.bend) > _BENT


def epipolar_angles(host: np.ndarray, guest: np.ndarray, baseline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For unit rays in common axes: the guest's angle off the epipolar plane, and the disparity within it."""
    normals = np.cross(baseline, host)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    return (normals * guest).sum(axis=1), (normals * np.cross(host, guest)).sum(axis=1)


def fit_pair(cameras: tuple[Camera, Camera], poses: np.ndarray, pixels: np.ndarray, distort: bool = False) -> PairFit:
    """`pixels` (n, 2, 2) match between two cameras at the 3x4 `poses`. With `distort`, so does their lens."""
    focal = float(cameras[1].jacobian([(0, 0, 1)])[0, 0, 0])

    def angles(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rays = []
        for side, camera in enumerate(cameras):
            offsets = pixels[:, side] - camera.intrinsics[2:]
            radii = np.square(offsets / focal).sum(axis=1, keepdims=True)
            moved = camera.intrinsics[2:] + offsets * (math.exp(-side * x[3]) + radii * (x[4] + radii * x[5]))
            rays.append(camera.unproject(moved)[0] @ (poses[side, :, :3] @ exp_so3(side * x[:3])).T)
        return epipolar_angles(rays[0], rays[1], poses[1, :, 3] - poses[0, :, 3])

    def residuals(free: np.ndarray, noise: float) -> np.ndarray:
        """Those of a Cauchy loss, which must spare the prior's."""
        errors = angles(np.pad(free * _SIGMAS[:size], (0, 6 - size)))[0] / noise
        return np.concatenate([np.sign(errors) * np.sqrt(np.log1p(errors**2)), free])

    size = 6 if distort else 4
    free, (errors, disparities) = np.zeros(size), angles(np.zeros(6))
    given = focal * float(np.median(np.abs(errors)))
    for _ in range(_ROUNDS):
        noise = max(2 * float(np.median(np.abs(errors))), 0.2 / focal)
        fit = least_squares(residuals, free, method="lm", ftol=1e-3, args=(noise,))
        free, x = fit.x, np.pad(fit.x * _SIGMAS[:size], (0, 6 - size))
        errors, disparities = angles(x)
    covariance = np.linalg.inv(fit.jac.T @ fit.jac)[:4, :4] * np.outer(_SIGMAS[:4], _SIGMAS[:4])
    error = focal * float(np.median(np.abs(errors)))
    radius = float(np.median(np.square((pixels[:, 0] - cameras[0].intrinsics[2:]) / focal).sum(axis=1)))
    bend = radius * (x[4] + radius * x[5])
    return PairFit(given, error, x[:4], covariance, float(np.mean(disparities < -_BEHIND)), bend)
