"""Chains steps into the pose, its covariance and the twist."""

import numpy as np

from mcs_relpose_ros.geometry.poses import exp_so3, log_so3, make_pose, renormalised, skew
from mcs_relpose_ros.odometry.estimate import Estimate
from mcs_relpose_ros.odometry.step import Step

SCALE_DOUBT = {"observed": 0.0, "landmarks": 0.01, "speed": 0.5, "unobserved": 10.0}
"""Standard deviation of a step's length, over that length."""
LOST_RATES = np.repeat([2.0, 1.0], 3)
"""How far the linear and angular velocity may be from the last known while nothing is seen, in m/s and rad/s."""
MAX_PREDICTION = 1.0  # seconds for which the last velocity says something
FLOOR = 1e-12


class Chain:
    def __init__(self) -> None:
        self._pose = np.eye(4)
        self._covariance = FLOOR * np.eye(6)
        # An error of scale, or of an unseen velocity, is the same from frame to frame: it adds up, not in squares.
        self._scale_error = np.zeros(6)
        self._lost_error = np.zeros(6)
        self._velocity: np.ndarray | None = None  # per second, in the axes of the step's start
        self._speed: float | None = None

    def restart(self) -> None:
        self._velocity = None

    def predict(self, seconds: float) -> tuple[np.ndarray, bool, float | None]:
        """The motion at constant velocity, whether there is a velocity, and the travel at the last metric speed."""
        travel = None if self._speed is None else self._speed * seconds
        if self._velocity is None or seconds > MAX_PREDICTION:
            return np.eye(4), False, travel
        step = self._velocity * seconds
        return make_pose(exp_so3(step[3:]), step[:3]), True, travel

    def add(
        self, step: Step, stamp: int, previous_stamp: int, seconds: float, gyro: str, warnings: tuple[str, ...]
    ) -> Estimate:
        """`seconds` is the time that the step spans: longer than a frame where it bridges blank ones."""
        R, t = step.T_last_body[:3, :3], step.T_last_body[:3, 3]
        twist, covariance = np.zeros(6), step.covariance + FLOOR * np.eye(6)
        if step.status in ("initializing", "lost"):
            rates = LOST_RATES + (0 if self._velocity is None else np.repeat(_norms(self._velocity), 3))
            error = rates * (stamp - previous_stamp) * 1e-9
            covariance += np.diag(error**2)
            twist_covariance = np.diag(rates**2)
            self._lost_error += error
        else:
            self._velocity = np.concatenate([t, log_so3(R)]) / seconds
            if step.scale_source in ("observed", "landmarks") and step.status == "tracking":
                self._speed = float(np.linalg.norm(t)) / seconds
            doubt = SCALE_DOUBT[step.scale_source] * t
            self._accumulate(step, covariance, doubt)
            covariance[:3, :3] += np.outer(doubt, doubt)
            turn = both(R.T)
            twist, twist_covariance = turn @ self._velocity, turn @ covariance @ turn.T / seconds**2
        errors = np.outer(self._scale_error, self._scale_error) + np.diag(self._lost_error**2)
        return Estimate(
            stamp=stamp,
            status=step.status,
            T_odom_body=self._pose.copy(),
            pose_covariance=_symmetric(self._covariance + errors),
            previous_stamp=previous_stamp,
            T_previous_body=step.T_last_body,
            relative_covariance=_symmetric(covariance),
            twist=twist,
            twist_covariance=_symmetric(twist_covariance),
            scale_source=step.scale_source,
            solver=step.solver,
            matches=step.matches,
            inliers=step.inliers,
            cameras=step.cameras,
            gyro=gyro,
            warnings=warnings,
        )

    def _accumulate(self, step: Step, covariance: np.ndarray, doubt: np.ndarray) -> None:
        self._covariance += np.diag(self._lost_error**2)
        self._lost_error[:] = 0
        if step.status == "still":
            return
        if step.scale_source == "observed":
            self._covariance += np.outer(self._scale_error, self._scale_error)
            self._scale_error[:] = 0
        R = self._pose[:3, :3]
        swing, axes = np.eye(6), both(R)
        swing[:3, 3:] = -skew(R @ step.T_last_body[:3, 3])
        self._covariance = swing @ self._covariance @ swing.T + axes @ covariance @ axes.T
        self._scale_error[:3] += R @ doubt
        self._pose = renormalised(self._pose @ step.T_last_body)


def both(R: np.ndarray) -> np.ndarray:
    """Rotates both halves of a six-vector."""
    axes = np.zeros((6, 6))
    axes[:3, :3] = axes[3:, 3:] = R
    return axes


def _norms(vector: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vector.reshape(2, 3), axis=1)


def _symmetric(covariance: np.ndarray) -> np.ndarray:
    """Also lifts the diagonal past the rounding of the largest entry, so that it stays positive definite."""
    return 0.5 * (covariance + covariance.T) + np.diag(1e-9 * covariance.diagonal())
