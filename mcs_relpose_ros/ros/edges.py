"""The node's two edges of the TF tree: map to odom, and odom to base (REP 105)."""

import threading
from collections import deque
from typing import Literal

import numpy as np
from rclpy.node import Node

from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.mapping.track import UNKNOWN
from mcs_relpose_ros.odometry import Estimate
from mcs_relpose_ros.ros.conversions import fill_transform, transform_message
from mcs_relpose_ros.ros.settings import NodeSettings
from mcs_relpose_ros.ros.transforms import Transforms
from mcs_relpose_ros.ros.upstream import tf2_ros

_WAITING_POSES = 30


class Edges:
    """Where another node owns the edge from odom to base, the map's edge leads to that node's odom frame."""

    def __init__(self, node: Node, transforms: Transforms, settings: NodeSettings) -> None:
        self.T_map_odom: np.ndarray | None = None
        self.follows = bool(settings.map_frame) and not settings.publish_tf
        self._transforms, self._settings = transforms, settings
        odom, base = settings.odom_frame, settings.base_frame
        self._odom_edge = transform_message(0, *((base, odom) if settings.invert_tf else (odom, base)), np.eye(4))
        self._map_edge = transform_message(0, settings.map_frame, odom, np.eye(4))
        self._tf = tf2_ros.TransformBroadcaster(node) if settings.publish_tf or settings.map_frame else None
        self._sent, self._lock = -1, threading.Lock()
        self._latest = {"frame": -1, "imu": -1}
        self._waiting: deque[Estimate] = deque(maxlen=_WAITING_POSES)
        self._clock_jumped = False
        transforms.need(self, self.follows)

    def publish(self, estimate: Estimate) -> None:
        """For a frame."""
        if estimate.stamp < self._latest["frame"]:
            self._waiting.clear()
            self._clock_jumped = self.follows
        if _is_anywhere(estimate):
            self.T_map_odom = None
            self._waiting.clear()
        elif not self.follows:
            self.T_map_odom = estimate.T_map_body @ inverse(estimate.T_odom_body)
        elif estimate.status != "lost":  # Meanwhile the other odometry is the better guide.
            self._waiting.append(estimate)
        self.send(estimate, "frame")

    def send(self, estimate: Estimate, source: Literal["frame", "imu"]) -> None:
        """From any thread. A frame is left out when the IMU has already carried the pose past it."""
        settings, edges = self._settings, []
        with self._lock:
            went_back, self._latest[source] = estimate.stamp < self._latest[source], estimate.stamp
            if not self._tf or (estimate.stamp <= self._sent and not went_back):
                return
            self._sent = estimate.stamp
            if settings.publish_tf:
                T = inverse(estimate.T_odom_body) if settings.invert_tf else estimate.T_odom_body
                edges.append(fill_transform(self._odom_edge, estimate.stamp, T))
            if settings.map_frame and self.T_map_odom is not None:
                edges.append(fill_transform(self._map_edge, estimate.stamp, self.T_map_odom))
            if edges:
                self._tf.sendTransform(edges)

    def follow(self) -> None:
        """In the subscriptions' thread: pair the newest pose that it can with the other node's at the same time."""
        if self._clock_jumped:
            self._clock_jumped = False
            self._transforms.forget_motion()
        if not self._waiting:
            return
        self._transforms.fetch()
        for estimate in reversed(self._waiting.copy()):
            T = self._transforms.lookup(self._settings.odom_frame, self._settings.base_frame, estimate.stamp)
            if T is not None:
                self.T_map_odom = estimate.T_map_body @ inverse(T)
                self._waiting.clear()
                return

    @property
    def is_behind(self) -> bool:
        """Whether the other node's edge has been missing for many frames."""
        return len(self._waiting) == _WAITING_POSES


def _is_anywhere(estimate: Estimate) -> bool:
    """Whether the map has no idea where the rig is. A transform has no covariance to say so, so none is sent."""
    return bool(estimate.map_covariance[0, 0] > 0.5 * UNKNOWN[0, 0])
