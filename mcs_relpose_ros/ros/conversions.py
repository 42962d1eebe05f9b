"""From arrays to ROS messages."""

import array

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, Imu
from std_msgs.msg import Header

from mcs_relpose_ros.geometry.poses import rotation_to_quaternion
from mcs_relpose_ros.io.dataset import Gyro, Orientation
from mcs_relpose_ros.msg import RelativePose
from mcs_relpose_ros.odometry.estimate import Estimate


def time_message(stamp: int) -> Time:
    seconds, nanoseconds = divmod(int(stamp), 10**9)
    return Time(sec=seconds, nanosec=nanoseconds)


def header(stamp: int, frame: str) -> Header:
    return Header(stamp=time_message(stamp), frame_id=frame)


def transform_message(stamp: int, parent: str, child: str, T_parent_child: np.ndarray) -> TransformStamped:
    message = TransformStamped(header=header(stamp, parent), child_frame_id=child)
    _fill(message.transform.translation, message.transform.rotation, T_parent_child)
    return message


def odometry_message(estimate: Estimate, odom_frame: str, base_frame: str) -> Odometry:
    message = Odometry(header=header(estimate.stamp, odom_frame), child_frame_id=base_frame)
    _fill(message.pose.pose.position, message.pose.pose.orientation, estimate.T_odom_body)
    v, w = message.twist.twist.linear, message.twist.twist.angular
    v.x, v.y, v.z, w.x, w.y, w.z = estimate.twist.tolist()
    message.pose.covariance[:] = estimate.pose_covariance.ravel()
    message.twist.covariance[:] = estimate.twist_covariance.ravel()
    return message


def relative_pose_message(estimate: Estimate, base_frame: str) -> RelativePose:
    message = RelativePose(
        header=header(estimate.stamp, base_frame),
        previous_stamp=time_message(estimate.previous_stamp),
        status=estimate.status,
        scale_source=estimate.scale_source,
        solver=estimate.solver,
        gyro=estimate.gyro,
        matches=int(estimate.matches),
        inliers=int(estimate.inliers),
        cameras=[bool(usable) for usable in estimate.cameras],
    )
    _fill(message.pose.pose.position, message.pose.pose.orientation, estimate.T_previous_body)
    message.pose.covariance[:] = estimate.relative_covariance.ravel()
    return message


def image_message(stamp: int, frame: str, image: np.ndarray) -> Image:
    """From a grey or BGR uint8 array."""
    height, width = image.shape[:2]
    encoding = "mono8" if image.ndim == 2 else "bgr8"
    data = array.array("B", image.tobytes())  # Any other type is copied byte by byte, in Python.
    return Image(
        header=header(stamp, frame), height=height, width=width, encoding=encoding, step=image[0].size, data=data
    )


def imu_message(sample: Gyro | Orientation, frame: str) -> Imu:
    """A first covariance of -1 marks what the IMU does not measure."""
    message = Imu(header=header(sample.stamp, frame))
    message.linear_acceleration_covariance[0] = -1.0
    if isinstance(sample, Gyro):
        w = message.angular_velocity
        w.x, w.y, w.z = map(float, sample.rate)
        message.orientation_covariance[0] = -1.0
    else:
        q = message.orientation
        q.x, q.y, q.z, q.w = map(float, sample.quaternion)
        message.angular_velocity_covariance[0] = -1.0
    return message


def _fill(position: Point | Vector3, orientation: Quaternion, T: np.ndarray) -> None:
    position.x, position.y, position.z = T[:3, 3].tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = rotation_to_quaternion(T[:3, :3]).tolist()
