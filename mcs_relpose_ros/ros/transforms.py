"""The robot's TF tree, which is read only while some part of the node needs it."""

from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.time import Time

from mcs_relpose_ros.io.messages import pose_of
from mcs_relpose_ros.ros.listener import Listener
from mcs_relpose_ros.ros.upstream import tf2_ros


class Transforms:
    """For the subscriptions' thread only."""

    def __init__(self, node: Node, listener: Listener) -> None:
        self._node, self._listener = node, listener
        self._buffer = tf2_ros.Buffer()
        self._users: set[object] = set()
        self._tf_listener: Any = None
        self._subscriptions: list[Subscription] = []

    def need(self, user: object, needed: bool) -> None:
        """Say whether `user` is going to look something up."""
        self._users = self._users | {user} if needed else self._users - {user}
        if self._users and not self._tf_listener:
            others = list(self._node.subscriptions)
            self._tf_listener = tf2_ros.TransformListener(self._buffer, self._node)
            self._subscriptions = [entry for entry in self._node.subscriptions if entry not in others]
        elif self._tf_listener and not self._users:
            self._tf_listener.unregister()
            self._tf_listener, self._subscriptions = None, []

    def fetch(self) -> None:
        for subscription in self._subscriptions:
            self._listener.drain(subscription)

    def lookup(self, target: str, source: str, stamp: int = 0) -> np.ndarray | None:
        """T_target_source at `stamp`, or the latest. None if TF does not give it."""
        if source and source == target:
            return np.eye(4)
        try:
            return pose_of(self._buffer.lookup_transform(target, source, Time(nanoseconds=stamp)).transform)
        except tf2_ros.TransformException:
            return None

    def forget_motion(self) -> None:
        """After the clock went back, tf2 would refuse new transforms as too old. The static ones stay."""
        self._buffer.clear()
