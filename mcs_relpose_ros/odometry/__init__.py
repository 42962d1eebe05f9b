"""The per-frame step: keyframes, the gyro's angle and the scale."""

from mcs_relpose_ros.odometry.estimate import Estimate, Features
from mcs_relpose_ros.odometry.odometry import Odometry
from mcs_relpose_ros.odometry.settings import Settings

__all__ = ["Estimate", "Features", "Odometry", "Settings"]
