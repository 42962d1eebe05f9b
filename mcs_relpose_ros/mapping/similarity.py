"""An uncertain pose with a scale. Each keyframe has its own unit of length, which is a metre only if it was metric."""

import math
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.geometry.poses import inverse, log_so3, skew


class Similarity(NamedTuple):
    """Of a frame b in a frame a. Seven-vectors are a translation, a rotation about a's axes, and a change of `size`."""

    pose: np.ndarray
    """T_a_b, with its translation in a's units."""
    size: float
    """The logarithm of b's unit over a's."""
    covariance: np.ndarray

    @classmethod
    def of(cls, pose: np.ndarray, covariance: np.ndarray, size: float = 0.0, size_sigma: float = 0.0) -> "Similarity":
        """From a rigid pose's 6x6 covariance."""
        whole = np.zeros((7, 7))
        whole[:6, :6], whole[6, 6] = covariance, size_sigma**2
        return cls(pose, size, whole)

    def then(self, other: "Similarity") -> "Similarity":
        """Of c in a, where `other` is c in b and is independent."""
        pose, axes = self.moved(other.pose), _axes(self.pose[:3, :3], math.exp(self.size))
        swing = _swing(pose[:3, 3] - self.pose[:3, 3])
        return Similarity(
            pose, self.size + other.size, swing @ self.covariance @ swing.T + axes @ other.covariance @ axes.T
        )

    def moved(self, T_b_c: np.ndarray) -> np.ndarray:
        """T_a_c."""
        pose = self.pose @ T_b_c
        if self.size:
            pose[:3, 3] += math.expm1(self.size) * (pose[:3, 3] - self.pose[:3, 3])
        return pose

    def inverse(self) -> "Similarity":
        pose, shrink = inverse(self.pose), math.exp(-self.size)
        pose[:3, 3] *= shrink
        change = _axes(pose[:3, :3], shrink) @ _swing(-self.pose[:3, 3])
        return Similarity(pose, -self.size, change @ self.covariance @ change.T)

    def mismatch(self, other: "Similarity") -> float:
        """The squared Mahalanobis distance to an independent estimate of the same."""
        turn = log_so3(self.pose[:3, :3] @ other.pose[:3, :3].T)
        error = np.concatenate([self.pose[:3, 3] - other.pose[:3, 3], turn, [self.size - other.size]])
        both = self.covariance + other.covariance
        return float(error @ np.linalg.solve(both + np.diag(1e-12 * (1 + both.diagonal())), error))

    @property
    def sigmas(self) -> tuple[float, float]:
        """Of the position and of the rotation, over all three axes."""
        variances = self.covariance.diagonal().tolist()
        return math.sqrt(abs(sum(variances[:3]))), math.sqrt(abs(sum(variances[3:6])))


STILL = Similarity(np.eye(4), 0.0, np.zeros((7, 7)))


def _axes(R: np.ndarray, scale: float) -> np.ndarray:
    axes = np.zeros((7, 7))
    axes[:3, :3], axes[3:6, 3:6], axes[6, 6] = scale * R, R, 1
    return axes


def _swing(lever: np.ndarray) -> np.ndarray:
    """How a frame's error moves a point at the end of a lever."""
    swing = np.eye(7)
    swing[:3, 3:6], swing[:3, 6] = skew(-lever), lever
    return swing
