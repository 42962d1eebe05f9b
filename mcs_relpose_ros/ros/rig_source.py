"""Where the rig and its place on the robot come from: calibration files, or CameraInfo and TF."""

import logging
import time
from functools import partial
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io import load_rig
from mcs_relpose_ros.io.camera_info import rig_from_camera_info
from mcs_relpose_ros.ros.base_frame import T_FORWARD_OPTICAL, offset_pose
from mcs_relpose_ros.ros.files import resolve_paths
from mcs_relpose_ros.ros.settings import NodeSettings, RigSettings
from mcs_relpose_ros.ros.subscription import quiet_about_qos
from mcs_relpose_ros.ros.transforms import Transforms

_log = logging.getLogger(__name__)
_TF_PATIENCE = 3.0
"""Seconds to wait for TF before a stereo pair's own baseline is used."""
_INFO_QOS = (
    QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT),
    QoSProfile(depth=1),
    QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
)
"""A CameraInfo that is sent once, perhaps before the node started, leaves no time to adapt to its publisher."""


class Placement(NamedTuple):
    rig: Rig
    T_base_body: np.ndarray
    anchors: dict[str, np.ndarray]
    """The frames of TF whose poses in the base frame are known."""


class RigSource:
    """Poll it until it gives the rig, then close it."""

    def __init__(self, node: Node, transforms: Transforms, wiring: RigSettings, settings: NodeSettings) -> None:
        self.waiting_for = ""
        self._node, self._settings = node, settings
        self._rectified, files = wiring.rectified, resolve_paths(wiring.calibration)
        self._rig = load_rig(files, wiring.image_topics, rectified=wiring.rectified) if files else None
        self.image_topics = wiring.image_topics_of(self._rig) if self._rig else wiring.image_topics
        info_topics = () if self._rig else settings.info_topics_of(self.image_topics)
        self._infos: dict[str, CameraInfo | None] = dict.fromkeys(info_topics)
        self._infos_complete_at: float | None = None
        self._subscriptions = [
            quiet_about_qos(node.create_subscription(CameraInfo, topic, partial(self._infos.__setitem__, topic), qos))
            for topic in self._infos
            for qos in _INFO_QOS
        ]
        self._transforms, self._body_frame = transforms, settings.body_frame
        transforms.need(self, self._rig is None or bool(settings.body_frame))

    def poll(self) -> Placement | None:
        self._transforms.fetch()
        self._rig = self._rig or self._live_rig()
        T_base_body = self._base_offset(self._rig) if self._rig else None
        if self._rig is None or T_base_body is None:
            return None
        anchors = {self._body_frame: T_base_body} if self._body_frame else {}
        # Without an offset, a body that is a sensor only lends base_frame's name, and TF may mean another by it.
        if self._rig.body == "body" or self._settings.base_offset or self._settings.body_frame:
            anchors[self._settings.base_frame] = np.eye(4)
        return Placement(self._rig, T_base_body, anchors)

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self._transforms.need(self, False)

    def _live_rig(self) -> Rig | None:
        if missing := [topic for topic, info in self._infos.items() if info is None]:
            self.waiting_for = f"CameraInfo on {', '.join(missing)}"
            return None
        self._infos_complete_at = self._infos_complete_at or time.monotonic()
        infos: list[CameraInfo] = list(self._infos.values())
        body = self._settings.body_frame or self._settings.base_frame
        frames = [info.header.frame_id.lstrip("/") for info in infos]
        if self._settings.base_offset:  # It then places the first camera, and TF only the others.
            body = frames[0]
        poses = [pose for frame in frames if (pose := self._lookup(body, frame)) is not None]
        if len(poses) == len(frames):
            self._body_frame = body
            return rig_from_camera_info(infos, self.image_topics, poses, rectified=self._rectified)
        is_stereo = any(info.p[3] or info.p[7] for info in infos)
        if is_stereo and not self._settings.body_frame and time.monotonic() - self._infos_complete_at > _TF_PATIENCE:
            _log.warning(f"there is no {self.waiting_for}: using the stereo baseline in CameraInfo")
            self._body_frame = frames[0]
            return rig_from_camera_info(infos, self.image_topics, body="camera", rectified=self._rectified)
        return None

    def _base_offset(self, rig: Rig) -> np.ndarray | None:
        base = self._settings.base_frame
        remedy = "Set base_offset or body_frame to get the pose of the robot's base."
        if self._settings.base_offset:
            return offset_pose(self._settings.base_offset)
        if self._settings.body_frame:
            return self._lookup(base, self._settings.body_frame)
        if rig.body == "camera":
            _log.warning(f"the calibration has only optical frames: {base} is the first camera, x forward. {remedy}")
            return T_FORWARD_OPTICAL
        if rig.body == "imu":
            _log.warning(f"the calibration's body is the IMU: {base} has the IMU's place and axes. {remedy}")
        return np.eye(4)

    def _lookup(self, target: str, source: str) -> np.ndarray | None:
        if (pose := self._transforms.lookup(target, source)) is None:
            self.waiting_for = f"TF from {target} to {source or 'an empty frame_id'}"
        return pose
