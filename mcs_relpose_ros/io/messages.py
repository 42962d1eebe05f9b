"""Stamps, IMU and wheel samples, and transforms from ROS messages, whether rclpy or a bag reader made them."""

import math
from typing import Any

import numpy as np

from mcs_relpose_ros.io.dataset import Gyro, Orientation, Wheels, measured_acceleration
from mcs_relpose_ros.io.trajectory import pose_from_quaternion

_UNMEASURED = 1e3
"""Drivers mark a part of a twist as unknown by a variance like this."""


def stamp_of(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def imu_sample(message: Any) -> Gyro | Orientation | None:
    """The rates and acceleration of a sensor_msgs/Imu; its orientation if it has no rates; None if it has neither."""
    w, q = message.angular_velocity, message.orientation
    rate, quaternion = np.array([w.x, w.y, w.z]), np.array([q.x, q.y, q.z, q.w])
    # A covariance that starts with -1 marks a field as not measured.
    has_rate = message.angular_velocity_covariance[0] != -1
    has_orientation = message.orientation_covariance[0] != -1 and abs(np.linalg.norm(quaternion) - 1) < 0.1
    # Many orientation-only drivers leave the rates at zero instead. An untouched orientation is the identity.
    left_at_zero = not rate.any() and not np.any(message.angular_velocity_covariance) and quaternion[:3].any()
    if has_orientation and (not has_rate or left_at_zero):
        return Orientation(stamp_of(message), quaternion)
    if not has_rate:
        return None
    return Gyro(stamp_of(message), rate, acceleration_of(message))


def acceleration_of(message: Any) -> np.ndarray | None:
    """That of a sensor_msgs/Imu, if it has one."""
    a = message.linear_acceleration
    return measured_acceleration([a.x, a.y, a.z]) if message.linear_acceleration_covariance[0] != -1 else None


def twist_frame(message: Any) -> str:
    """The frame of the twist in a nav_msgs/Odometry, a TwistStamped or a TwistWithCovarianceStamped. May be empty."""
    return getattr(message, "child_frame_id", message.header.frame_id).lstrip("/")


class WheelDecoder:
    """Takes the twist of one topic's messages, and never their pose.

    Drivers leave at zero what they do not measure, so the yaw rate and the lateral speed count from when they have
    first been anything else.
    """

    def __init__(self) -> None:
        self._turns = self._slides = False

    def decode(self, message: Any) -> Wheels | None:
        """None if the message has no speed."""
        twist = getattr(message.twist, "twist", message.twist)
        variances = message.twist.covariance[::7] if hasattr(message.twist, "covariance") else (0.0,) * 6
        if not math.isfinite(twist.linear.x) or variances[0] < 0:
            return None
        lateral, yaw_rate = (
            float(value) if math.isfinite(value) and 0 <= variance < _UNMEASURED else None
            for value, variance in ((twist.linear.y, variances[1]), (twist.angular.z, variances[5]))
        )
        self._turns, self._slides = self._turns or bool(yaw_rate), self._slides or bool(lateral)
        speed = float(twist.linear.x)
        return Wheels(stamp_of(message), speed, yaw_rate if self._turns else None, lateral if self._slides else None)


def pose_of(transform: Any) -> np.ndarray:
    """The 4x4 of a geometry_msgs/Transform."""
    t, q = transform.translation, transform.rotation
    return pose_from_quaternion([t.x, t.y, t.z], [q.x, q.y, q.z, q.w])
