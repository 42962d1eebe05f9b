"""Passes the window's corrections of past poses on to the output without jumps."""

import numpy as np

from mcs_relpose_ros.geometry.poses import exp_so3, inverse, log_so3, make_pose


class Easing:
    """Each step takes on as much of what is owed as fits within one of its standard deviations.

    The path then follows the refined keyframes, while a filter that reads the steps sees no outliers.
    """

    def __init__(self) -> None:
        self._owed = np.zeros(6)

    def apply(self, before: np.ndarray, after: np.ndarray, pose: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The step to `pose` from the last one, which was corrected from `before` to `after`. All in world axes."""
        self._owed[:3] += after[:3, 3] - before[:3, 3]
        self._owed[3:] += log_so3(after[:3, :3] @ before[:3, :3].T)
        share = self._owed / max(1.0, float(self._owed @ np.linalg.solve(covariance, self._owed))) ** 0.5
        self._owed -= share
        return inverse(make_pose(exp_so3(-share[3:]) @ after[:3, :3], after[:3, 3] - share[:3])) @ pose
