"""The odom frame of REP 105: a pose that only ever adds measured or coasted steps."""

import math
from dataclasses import replace

import numpy as np

from mcs_relpose_ros.geometry.poses import between, exp_se3, exp_so3, log_so3, renormalised, rotation_angle
from mcs_relpose_ros.reporting._trail import definite
from mcs_relpose_ros.reporting.chain import uprighting
from mcs_relpose_ros.reporting.estimate import Estimate
from mcs_relpose_ros.reporting.step import Step

LEEWAY, LEAST_LEEWAY = 0.15, (5e-4, 2e-3)  # by which a step may be corrected: over itself, and in metres and radians
AT_HOME = 0.01  # metres from the origin within which the frame may still turn level
LEVEL, LEVELLING, MAX_LEVELLED = math.radians(1), math.radians(0.5), math.radians(15)  # the second in a second


class Continuous:
    """It follows the best pose as long as that moves as the rig does. Whatever else moves that pose is left out."""

    def __init__(self) -> None:
        self._pose, self._at_home = np.eye(4), True

    def catch_up(self, best: np.ndarray) -> None:
        self._pose = best

    def add(self, best: Estimate, step: Step) -> Estimate:
        seconds, covariance = 1e-9 * (best.stamp - best.previous_stamp), best.relative_covariance
        motion, reckoned = best.T_previous_body, self._reckon(best, step, seconds)
        if step.jumped or not _is_near(motion, reckoned):
            motion, covariance = reckoned, best.twist_covariance * seconds**2
        self._pose = pose = renormalised(self._pose @ motion)
        self._at_home &= math.hypot(*pose[:3, 3].tolist()) < AT_HOME
        tilt = log_so3(uprighting(pose[:3, :3] @ best.T_odom_body[2, :3])) if best.level else np.zeros(3)
        if (angle := math.hypot(*tilt.tolist())) > 1e-9 and self._at_home:
            pose[:3, :3], angle = best.T_odom_body[:3, :3], 0.0  # no path has been published that this would bend
        elif 1e-9 < angle < MAX_LEVELLED:
            turn = tilt * min(1.0, LEVELLING * seconds / angle) @ pose[:3, :3]
            pose[:3, :3], motion = pose[:3, :3] @ exp_so3(turn), motion.copy()
            motion[:3, :3] = motion[:3, :3] @ exp_so3(turn)
            covariance = covariance + np.diag(np.r_[0, 0, 0, turn**2])
        apart = np.r_[best.T_odom_body[:3, 3] - pose[:3, 3], log_so3(best.T_odom_body[:3, :3] @ pose[:3, :3].T)]
        return replace(
            best,
            T_odom_body=pose.copy(),
            pose_covariance=definite(best.pose_covariance + np.outer(apart, apart)),
            T_previous_body=motion,
            relative_covariance=definite(covariance),
            level=best.level and angle < LEVEL,
        )

    @staticmethod
    def _reckon(best: Estimate, step: Step, seconds: float) -> np.ndarray:
        """The step that the twist makes. A velocity that is no longer known better than zero makes none."""
        if step.motion is not None and (step.seconds < 1.5 * seconds or step.crept):
            return step.motion
        twist = best.twist.reshape(2, 3)
        known = np.square(twist).sum(axis=1) > best.twist_covariance.diagonal().reshape(2, 3).min(axis=1)
        return exp_se3((twist * (known | (step.status != "lost"))[:, None]).ravel(), seconds)


def _is_near(motion: np.ndarray, reckoned: np.ndarray) -> bool:
    apart = between(reckoned, motion)
    near = math.hypot(*apart[:3, 3].tolist()) < LEEWAY * math.hypot(*reckoned[:3, 3].tolist()) + LEAST_LEEWAY[0]
    return near and rotation_angle(apart) < LEEWAY * rotation_angle(reckoned) + LEAST_LEEWAY[1]
