"""Carries the map's word on the latest keyframe forward to every frame."""

from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.geometry.poses import between, inverse, skew, turned
from mcs_relpose_ros.mapping.similarity import Similarity


class Mark(NamedTuple):
    """How far the rig has come, by adding up its steps and their covariances. It never jumps."""

    pose: np.ndarray
    spread: np.ndarray

    def after(self, step: np.ndarray, covariance: np.ndarray) -> "Mark":
        return Mark(self.pose @ step, self.spread + turned(self.pose, covariance))


class Correction(NamedTuple):
    """At a mark, the middle of the cameras was there in the map."""

    mark: Mark
    at: Similarity

    def carried(self, now: Mark, middle: np.ndarray) -> Similarity:
        """The middle at a later mark. `middle` is its pose in the body."""
        spread = turned(self.mark.pose.T, now.spread - self.mark.spread)
        return self.at.then(Similarity.of(between(self.mark.pose @ middle, now.pose @ middle), spread))

    def apply(self, now: Mark, middle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """T_map_body and its covariance."""
        at = self.carried(now, middle)
        pose, swing = at.pose @ inverse(middle), np.eye(6)
        swing[:3, 3:] = skew(at.pose[:3, 3] - pose[:3, 3])
        covariance = swing @ at.covariance[:6, :6] @ swing.T
        return pose, 0.5 * (covariance + covariance.T) + np.diag(1e-9 * np.abs(covariance.diagonal()) + 1e-12)
