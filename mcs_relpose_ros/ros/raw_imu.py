"""sensor_msgs/Imu straight from its serialized form. Building rclpy's message costs many times as much."""

import struct

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from mcs_relpose_ros.io.dataset import Gyro, Orientation
from mcs_relpose_ros.io.messages import acceleration_of, imu_sample, stamp_of

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_HEAD = struct.Struct("<4xiII")
"""After the encapsulation's four bytes: the stamp, and the length of the frame's name."""
_BODY = struct.Struct("<104x4d64x4d")
"""After the orientation and its covariance: the rate, the acceleration, and the first of each one's covariances."""


def raw_imu_sample(data: bytes) -> Gyro | Orientation | None:
    """As `imu_sample`, which decides whatever is not plainly a measured rate."""
    if data.startswith(_LITTLE_ENDIAN_CDR):
        stamp, rate, acceleration = _readings(data)
        if rate is not None:
            return Gyro(stamp, rate, acceleration)
    return imu_sample(deserialize_message(data, Imu))


def raw_acceleration(data: bytes) -> tuple[int, np.ndarray | None]:
    """The stamp, and `acceleration_of` the message."""
    if data.startswith(_LITTLE_ENDIAN_CDR):
        return _readings(data)[::2]
    message = deserialize_message(data, Imu)
    return stamp_of(message), acceleration_of(message)


def _readings(data: bytes) -> tuple[int, np.ndarray | None, np.ndarray | None]:
    """The stamp, the rate and the acceleration. None for what is zero, or marked as not measured."""
    seconds, nanoseconds, name_length = _HEAD.unpack_from(data)
    end = _HEAD.size + name_length
    values = _BODY.unpack_from(data, end + (4 - end) % 8)  # Doubles are aligned from the encapsulation's end.
    rate = np.array(values[:3]) if values[3] != -1 and any(values[:3]) else None
    acceleration = np.array(values[4:7]) if values[7] != -1 and any(values[4:7]) else None
    return seconds * 10**9 + nanoseconds, rate, acceleration
