"""Everything that the node publishes about a frame."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TextIO

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import Image, PointCloud2

from mcs_relpose_ros.io.trajectory import tum_line
from mcs_relpose_ros.msg import RelativePose
from mcs_relpose_ros.reporting.estimate import Estimate
from mcs_relpose_ros.ros import conversions
from mcs_relpose_ros.ros.edges import Edges
from mcs_relpose_ros.ros.files import check_writable, resolve_path
from mcs_relpose_ros.ros.settings import NodeSettings
from mcs_relpose_ros.ros.transforms import Transforms

_log = logging.getLogger(__name__)


class Outputs:
    """The topics, TF and the trajectory file. What is only for looking at is made only for a subscriber."""

    def __init__(self, node: Node, transforms: Transforms, settings: NodeSettings) -> None:
        self.edges = Edges(node, transforms, settings)
        self._settings = settings
        self._odometry = node.create_publisher(Odometry, "~/odometry", 50)
        self._map_pose = node.create_publisher(PoseWithCovarianceStamped, "~/map_pose", 50)
        self._relative_pose = node.create_publisher(RelativePose, "~/relative_pose", 50)
        self._path = node.create_publisher(Path, "~/path", 1)
        self._imu_odometry = node.create_publisher(Odometry, "~/imu_odometry", 200)
        self._landmarks = node.create_publisher(PointCloud2, "~/landmarks", 1)
        self._features = node.create_publisher(Image, "~/features", 1)
        self._poses: deque[_PathPose] = deque(maxlen=settings.path_length)
        self._file = _TrajectoryFile(settings.trajectory_file) if settings.trajectory_file else None
        # Making a message costs more than filling and sending it, so each is made once.
        odom, base = settings.odom_frame, settings.base_frame
        self._odometry_message = Odometry(header=conversions.header(0, odom), child_frame_id=base)
        self._imu_message = Odometry(header=conversions.header(0, odom), child_frame_id=base)
        self._map_message = PoseWithCovarianceStamped(header=conversions.header(0, settings.map_frame or "map"))
        self._relative_message = RelativePose(header=conversions.header(0, base))

    def publish(self, estimate: Estimate, only_step: bool = False) -> None:
        """FloatingPointError, with nothing published, if the estimate is not finite."""
        if not _is_finite(estimate):
            raise FloatingPointError("the estimate is not finite")
        if not only_step:
            self._publish_pose(estimate)
        if self._relative_pose.get_subscription_count():
            self._relative_pose.publish(conversions.fill_relative_pose(self._relative_message, estimate))

    @property
    def wants_imu_odometry(self) -> bool:
        return self._settings.imu_rate_tf or self._imu_odometry.get_subscription_count() > 0

    def publish_imu_odometry(self, estimate: Estimate) -> None:
        if not _is_finite(estimate):
            return
        if self._settings.imu_rate_tf:
            self.edges.send(estimate, "imu")
        if self._imu_odometry.get_subscription_count():
            self._imu_odometry.publish(conversions.fill_odometry(self._imu_message, estimate))

    def publish_landmarks(self, stamp: int, points: Callable[[], np.ndarray]) -> None:
        if self._landmarks.get_subscription_count():
            self._landmarks.publish(conversions.cloud_message(stamp, self._settings.odom_frame, points()))

    def publish_features(self, stamp: int, draw: Callable[[], np.ndarray]) -> None:
        if self._features.get_subscription_count():
            self._features.publish(conversions.image_message(stamp, self._settings.base_frame, draw()))

    def publish_path(self) -> None:
        """A long path takes milliseconds to serialize, so it goes out on a timer and only to subscribers."""
        if self._path.get_subscription_count():
            frame, poses = self._settings.odom_frame, self._poses.copy()  # Atomic; the estimator's thread appends.
            for pose in poses:
                pose.message = pose.message or conversions.pose_message(pose.stamp, frame, pose.T)
            header = conversions.header(poses[-1].stamp if poses else 0, frame)
            self._path.publish(Path(header=header, poses=[pose.message for pose in poses]))

    def forget(self) -> None:
        """The poses so far do not lead to the next."""
        self._poses.clear()

    def _publish_pose(self, estimate: Estimate) -> None:
        self._odometry.publish(conversions.fill_odometry(self._odometry_message, estimate))
        self.edges.publish(estimate)
        if self._map_pose.get_subscription_count():
            self._map_pose.publish(conversions.fill_map_pose(self._map_message, estimate))
        self._poses.append(_PathPose(estimate.stamp, estimate.T_odom_body))
        if self._file:
            self._file.write(estimate.stamp, estimate.T_odom_body)


@dataclass
class _PathPose:
    stamp: int
    T: np.ndarray
    message: PoseStamped | None = None


def _is_finite(estimate: Estimate) -> bool:
    arrays = [value for value in vars(estimate).values() if isinstance(value, np.ndarray)]
    return bool(np.isfinite(np.concatenate(arrays, axis=None)).all())


class _TrajectoryFile:
    """Opened at the first pose, so that a node that fails to start leaves an earlier file alone."""

    def __init__(self, name: str) -> None:
        self._path = resolve_path(name)
        self._stream: TextIO | None = None
        check_writable(self._path, "trajectory_file")

    def write(self, stamp: int, pose: np.ndarray) -> None:
        try:
            self._stream = self._stream or self._path.open("w", buffering=1)
            self._stream.write(tum_line(stamp, pose))
        except OSError as error:  # A full disk must not stop the odometry.
            _log.error(f"cannot write {self._path}: {error.strerror}")
