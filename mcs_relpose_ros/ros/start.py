"""When the first pose goes out, and where the user says that the robot is."""

import numpy as np

from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.odometry import Estimate, Settings

_LEVEL_WAIT = 2 * 10**9
"""Nanoseconds that an IMU gets to start. Once a continuous pose is out, its frame can no longer be turned level."""


class Start:
    """While it holds the poses back, the continuous one may still take every correction."""

    def __init__(self, settings: Settings, wait_for_scale: bool) -> None:
        self.waiting_for = "the first frame"
        """Empty once poses go out."""
        self._level, self._scale = settings.level, wait_for_scale
        awaits_imu = settings.continuous and settings.use_imu and settings.use_accelerometer
        self._patience = np.inf if wait_for_scale else _LEVEL_WAIT * awaits_imu
        self._before: Estimate | None = None
        self._began: int | None = None

    def holds(self, estimate: Estimate, time: int) -> bool:
        """If so, call `Odometry.catch_up` and publish no pose. `time` is the frame's, on a steady clock."""
        if self.waiting_for:
            # The frame that finds the scale still stands on the old steps. Only the next has caught up.
            metric = all(each.scale_source != "unobserved" for each in (estimate, self._before or estimate))
            self._before, self._began = estimate, time if self._began is None else min(self._began, time)
            lacks = {
                "a metric scale": self._scale and not metric,
                "a level frame": self._level and not estimate.level and time - self._began < self._patience,
            }
            self.waiting_for = " and ".join(what for what, lacking in lacks.items() if lacking)
        return bool(self.waiting_for)


def initial_pose(
    T: np.ndarray, covariance: np.ndarray, level: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The pose and its covariance as the odometry takes them. `level` is the present pose, if its z is known to be up.

    RViz draws on a plane and leaves the other variances at zero. Gravity then keeps the tilt that it has measured.
    """
    variances = covariance.diagonal()
    if level is not None and not variances[3:5].any():
        turn = T[:3, :3] @ level[:3, :3].T
        heading = np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
        T = make_pose(exp_so3([0, 0, heading]) @ level[:3, :3], T[:3, 3])
    largest = np.repeat([variances[:3].max(), variances[3:].max()], 3)
    filled = (covariance + covariance.T) / 2 + np.diag(np.where(variances == 0, largest, 0))
    return T, filled if np.isfinite(filled).all() and np.linalg.eigvalsh(filled)[0] > 0 else None
