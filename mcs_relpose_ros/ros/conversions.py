"""From arrays to ROS messages."""

import array

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, PoseWithCovarianceStamped, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, Imu, PointCloud2, PointField
from std_msgs.msg import Header

from mcs_relpose_ros.geometry.poses import rotation_to_quaternion
from mcs_relpose_ros.io.dataset import Gyro, Orientation, Wheels
from mcs_relpose_ros.io.trajectory import pose_from_quaternion
from mcs_relpose_ros.msg import RelativePose
from mcs_relpose_ros.reporting.estimate import Estimate


def time_message(stamp: int) -> Time:
    seconds, nanoseconds = divmod(int(stamp), 10**9)
    return Time(sec=seconds, nanosec=nanoseconds)


def header(stamp: int, frame: str) -> Header:
    return Header(stamp=time_message(stamp), frame_id=frame)


def pose_in(pose: Pose) -> np.ndarray:
    t, q = pose.position, pose.orientation
    return pose_from_quaternion([t.x, t.y, t.z], [q.x, q.y, q.z, q.w])


def transform_message(stamp: int, parent: str, child: str, T_parent_child: np.ndarray) -> TransformStamped:
    return fill_transform(TransformStamped(header=header(0, parent), child_frame_id=child), stamp, T_parent_child)


def pose_message(stamp: int, frame: str, T: np.ndarray) -> PoseStamped:
    message = PoseStamped(header=header(stamp, frame))
    _fill(message.pose.position, message.pose.orientation, T)
    return message


def fill_transform(message: TransformStamped, stamp: int, T_parent_child: np.ndarray) -> TransformStamped:
    _set_time(message.header.stamp, stamp)
    _fill(message.transform.translation, message.transform.rotation, T_parent_child)
    return message


def fill_odometry(message: Odometry, estimate: Estimate) -> Odometry:
    _set_time(message.header.stamp, estimate.stamp)
    _fill(message.pose.pose.position, message.pose.pose.orientation, estimate.T_odom_body)
    v, w = message.twist.twist.linear, message.twist.twist.angular
    v.x, v.y, v.z, w.x, w.y, w.z = estimate.velocity.tolist()
    message.pose.covariance[:] = estimate.pose_covariance.ravel()
    message.twist.covariance[:] = estimate.velocity_covariance.ravel()
    return message


def fill_map_pose(message: PoseWithCovarianceStamped, estimate: Estimate) -> PoseWithCovarianceStamped:
    _set_time(message.header.stamp, estimate.stamp)
    _fill(message.pose.pose.position, message.pose.pose.orientation, estimate.T_map_body)
    message.pose.covariance[:] = estimate.map_covariance.ravel()
    return message


def fill_relative_pose(message: RelativePose, estimate: Estimate) -> RelativePose:
    _set_time(message.header.stamp, estimate.stamp)
    _set_time(message.previous_stamp, estimate.previous_stamp)
    message.status, message.scale_source = estimate.status, estimate.scale_source
    message.solver, message.gyro = estimate.solver, estimate.gyro
    message.matches, message.inliers = int(estimate.matches), int(estimate.inliers)
    message.cameras = [bool(usable) for usable in estimate.cameras]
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


def cloud_message(stamp: int, frame: str, points: np.ndarray) -> PointCloud2:
    return PointCloud2(
        header=header(stamp, frame),
        height=1,
        width=len(points),
        fields=[
            PointField(name=axis, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, axis in enumerate("xyz")
        ],
        point_step=12,
        row_step=12 * len(points),
        data=array.array("B", points.astype("<f4").tobytes()),
        is_dense=True,
    )


def imu_message(sample: Gyro | Orientation, frame: str) -> Imu:
    """A first covariance of -1 marks what the IMU does not measure."""
    message = Imu(header=header(sample.stamp, frame))
    if isinstance(sample, Gyro) and sample.acceleration is not None:
        a = message.linear_acceleration
        a.x, a.y, a.z = map(float, sample.acceleration)
    else:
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


def wheel_message(sample: Wheels, frame: str) -> Odometry:
    """Only its twist is filled in. A variance of -1 marks what the wheels do not measure."""
    message = Odometry(header=header(sample.stamp, ""), child_frame_id=frame)
    v, w = message.twist.twist.linear, message.twist.twist.angular
    v.x, v.y, w.z = (float(value or 0) for value in (sample.speed, sample.lateral, sample.yaw_rate))
    message.twist.covariance[[7, 35]] = [-(value is None) for value in (sample.lateral, sample.yaw_rate)]
    return message


def _set_time(time: Time, stamp: int) -> None:
    time.sec, time.nanosec = divmod(int(stamp), 10**9)


def _fill(position: Point | Vector3, orientation: Quaternion, T: np.ndarray) -> None:
    position.x, position.y, position.z = T[:3, 3].tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = rotation_to_quaternion(T[:3, :3]).tolist()
