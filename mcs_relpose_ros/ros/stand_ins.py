"""What the node needs of message_filters and tf2_ros, for the ROS wheels on PyPI, which have neither."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, log_so3, make_pose
from mcs_relpose_ros.io.messages import pose_of, stamp_of
from mcs_relpose_ros.io.transforms import TransformTree
from mcs_relpose_ros.ros.conversions import transform_message

_log = logging.getLogger(__name__)
_HISTORY = 500


class Subscriber:
    def __init__(self, node: Node, kind: type, topic: str, qos_profile: QoSProfile) -> None:
        self._callback: Callable[[Any], None] = lambda message: None
        self.sub = node.create_subscription(kind, topic, lambda message: self._callback(message), qos_profile)

    def registerCallback(self, callback: Callable[[Any], None]) -> None:
        self._callback = callback


class TransformBroadcaster:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)

    def sendTransform(self, transforms: list[TransformStamped]) -> None:
        self._publisher.publish(TFMessage(transforms=transforms))


class TransformException(Exception):
    """Two frames are not connected."""


class Buffer:
    """The static transforms, and the recent ones of each frame that moves."""

    def __init__(self) -> None:
        self._static: dict[str, TransformStamped] = {}
        self._moving: defaultdict[str, deque[TransformStamped]] = defaultdict(lambda: deque(maxlen=_HISTORY))

    def add(self, message: TFMessage, static: bool = False) -> None:
        try:
            TransformTree().add(message)
        except InputError as error:  # Another node's bad transform must not end this one.
            _log.warning(f"ignoring a TF message: {error}")
            return
        for edge in message.transforms:
            if static:
                self._static[edge.child_frame_id] = edge
            else:
                self._moving[edge.child_frame_id].append(edge)

    def clear(self) -> None:
        self._moving.clear()

    def lookup_transform(self, target: str, source: str, time: Time) -> TransformStamped:
        tree, moving = TransformTree(), (_at(history, time.nanoseconds) for history in self._moving.values())
        tree.add(TFMessage(transforms=[*self._static.values(), *filter(None, moving)]))
        try:
            pose = tree.lookup(target, source)
        except InputError as error:
            raise TransformException(str(error)) from None
        if pose is None:
            raise TransformException(f"{target} and {source} are not connected")
        return transform_message(time.nanoseconds, target, source, pose)


def _at(history: deque[TransformStamped], stamp: int) -> TransformStamped | None:
    """The latest for a stamp of 0. None outside the history."""
    if stamp in (0, stamp_of(history[-1])):
        return history[-1]
    for after, before in pairwise(reversed(history)):
        if stamp_of(before) <= stamp < stamp_of(after):
            share = (stamp - stamp_of(before)) / (stamp_of(after) - stamp_of(before))
            step = inverse(start := pose_of(before.transform)) @ pose_of(after.transform)
            pose = start @ make_pose(exp_so3(share * log_so3(step[:3, :3])), share * step[:3, 3])
            return transform_message(stamp, before.header.frame_id, before.child_frame_id, pose)
    return None


class TransformListener:
    def __init__(self, buffer: Buffer, node: Node) -> None:
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node = node
        self._subscriptions = [
            node.create_subscription(TFMessage, "/tf", buffer.add, 100),
            node.create_subscription(
                TFMessage, "/tf_static", lambda message: buffer.add(message, static=True), latched
            ),
        ]

    def unregister(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
