"""Where TF has the sensors that the calibration does not place. Only their messages name their frames (REP 145)."""

import logging
import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.ros.base_frame import place_of
from mcs_relpose_ros.ros.transforms import Transforms

_log = logging.getLogger(__name__)
_PATIENCE = 30.0
"""Seconds from a sensor's first message, after which TF is no longer read for it."""

Sensor = Literal["IMU", "wheels"]


class Mounts:
    def __init__(self, transforms: Transforms, anchors: Mapping[str, np.ndarray], sensors: Collection[Sensor]) -> None:
        """`anchors` are frames of TF, with their poses in the base frame. `sensors` are those to look for."""
        self.found: Mapping[Sensor, np.ndarray] = {}
        """Poses in the base frame. It is replaced whole, so another thread may read it."""
        self.unheard = set(sensors)
        self._sought: dict[Sensor, tuple[str, float]] = {}
        self._transforms, self._anchors = transforms, dict(anchors)
        transforms.need(self, bool(self.unheard))

    def hear(self, sensor: Sensor, frame: str) -> None:
        """Take the frame that a sensor's first message names."""
        self.unheard.remove(sensor)
        self._sought[sensor] = frame.lstrip("/"), time.monotonic() + _PATIENCE

    def anchor(self, frame: str, T_base_camera: np.ndarray) -> None:
        """Take the frame that a camera's images name. Only its name shows that it has a camera's axes (REP 103)."""
        if "optical" in frame:
            self._anchors.setdefault(frame.lstrip("/"), T_base_camera)

    def look(self) -> None:
        if not self._sought:
            return
        self._transforms.fetch()
        for sensor, (frame, deadline) in list(self._sought.items()):
            if (pose := self._pose_of(frame)) is not None:
                self.found = {**self.found, sensor: pose}
                _log.info(f"TF has the {sensor} ({frame}) at {place_of(pose)} m in the base frame")
            elif time.monotonic() < deadline:
                continue
            else:
                _log.info(f"TF does not place the {sensor} ({frame or 'an empty frame_id'})")
            del self._sought[sensor]
        self._transforms.need(self, bool(self.unheard or self._sought))

    def _pose_of(self, frame: str) -> np.ndarray | None:
        for anchor, T_base_anchor in self._anchors.items() if frame else ():
            if (T_anchor_frame := self._transforms.lookup(anchor, frame)) is not None:
                return T_base_anchor @ T_anchor_frame
        return None


def unplaced(rig: Rig, settings: Settings) -> set[Sensor]:
    lacks: dict[Sensor, bool] = {
        "IMU": settings.use_imu and rig.R_body_imu is None and rig.body != "imu",
        "wheels": settings.use_wheels and rig.T_body_wheels is None,
    }
    return {sensor for sensor, lacking in lacks.items() if lacking}


def with_mounts(rig: Rig, mounts: Mapping[Sensor, np.ndarray]) -> Rig:
    if "IMU" in mounts:
        rig = replace(rig, R_body_imu=mounts["IMU"][:3, :3], imu_position=mounts["IMU"][:3, 3])
    return replace(rig, T_body_wheels=mounts["wheels"]) if "wheels" in mounts else rig
