"""What the node needs of message_filters and tf2_ros, for the ROS wheels on PyPI, which have neither."""

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io.messages import pose_of
from mcs_relpose_ros.ros.conversions import transform_message


class Subscriber:
    def __init__(self, node: Node, kind: type, topic: str, **options: Any) -> None:
        self._callback: Callable[[Any], None] = lambda message: None
        self.sub = node.create_subscription(kind, topic, lambda message: self._callback(message), **options)

    def registerCallback(self, callback: Callable[[Any], None]) -> None:
        self._callback = callback


class TransformBroadcaster:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)

    def sendTransform(self, transform: TransformStamped) -> None:
        self._publisher.publish(TFMessage(transforms=[transform]))


class TransformException(Exception):
    """Two frames are not connected."""


class Buffer:
    """The latest transform of each frame to its parent. A rig is rigid, so no history is kept."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, np.ndarray]] = {}

    def add(self, message: TFMessage) -> None:
        for edge in message.transforms:
            q = edge.transform.rotation
            if abs(q.x**2 + q.y**2 + q.z**2 + q.w**2 - 1) < 0.01:
                self._parents[edge.child_frame_id.lstrip("/")] = (
                    edge.header.frame_id.lstrip("/"),
                    pose_of(edge.transform),
                )

    def lookup_transform(self, target: str, source: str, time: object) -> TransformStamped:
        above_target = self._ancestors(target)
        for frame, T_frame_source in self._ancestors(source).items():
            if frame in above_target:
                return transform_message(0, target, source, inverse(above_target[frame]) @ T_frame_source)
        raise TransformException(f"{target} and {source} are not connected")

    def _ancestors(self, frame: str) -> dict[str, np.ndarray]:
        """The pose of `frame` in itself and in each frame above it, nearest first."""
        poses = {frame: np.eye(4)}
        while frame in self._parents and self._parents[frame][0] not in poses:
            parent, T_parent_frame = self._parents[frame]
            poses[parent], frame = T_parent_frame @ poses[frame], parent
        return poses


class TransformListener:
    def __init__(self, buffer: Buffer, node: Node) -> None:
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node = node
        self._subscriptions = [
            node.create_subscription(TFMessage, "/tf", buffer.add, 100),
            node.create_subscription(TFMessage, "/tf_static", buffer.add, latched),
        ]

    def unregister(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
