"""Rigs from ROS's CameraInfo, as messages or as saved files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.checks import checked_rotation, finite_array
from mcs_relpose_ros.geometry.poses import inverse, make_pose
from mcs_relpose_ros.io.lenses import distortion_model, intrinsics_of, projection_centre
from mcs_relpose_ros.io.plausibility import checked_rig
from mcs_relpose_ros.io.text import naming


@dataclass(frozen=True)
class CameraInfo:
    """The fields that a message and a file have in common."""

    name: str
    width: float
    height: float
    model: str
    D: np.ndarray
    K: np.ndarray
    R: np.ndarray
    P: np.ndarray

    def camera(self, topic: str) -> Camera:
        """The camera that took the images on `topic`, posed in the stereo pair's rectified frame."""
        if not self.K.any():
            raise InputError("the camera is not calibrated: its matrix K is zero")
        centre = projection_centre(self.P) if self.P.any() else np.zeros(3)
        if is_rectified(topic) and self.P.any():
            lens, K, R = distortion_model("none", ()), self.P[:, :3], np.eye(3)
        else:
            lens, K, R = distortion_model(self.model, self.D.tolist()), self.K, self.rectification()
        size = int(self.width), int(self.height)
        return Camera(lens[0], *size, intrinsics_of(K), lens[1], make_pose(R, centre), self.name, topic)

    def rectification(self) -> np.ndarray:
        return checked_rotation(self.R, "the rectification matrix") if self.R.any() else np.eye(3)


def is_rectified(topic: str) -> bool:
    return bool(re.search(r"(?<![a-z])rect", topic.lower()))


def stereo_rig(cameras: Sequence[Camera]) -> Rig:
    """Cameras posed in a common rectified frame, as a rig whose body is the first of them."""
    T_first_rectified = inverse(cameras[0].T_body_camera)
    return Rig([replace(c, T_body_camera=T_first_rectified @ c.T_body_camera) for c in cameras], body="camera")


def rig_from_camera_info(
    infos: Sequence[Any],
    image_topics: Sequence[str],
    T_body_frames: Sequence[np.ndarray] | None = None,
    body: str = "body",
) -> Rig:
    """A checked rig from one sensor_msgs/CameraInfo for each image topic.

    `T_body_frames` are the poses of the messages' `frame_id`s, from TF. Cameras that share a frame, or all
    cameras if there are no poses, are a stereo pair whose baseline is in P. Topics with `rect` in their name
    carry rectified images.
    """
    fields, cameras = [], []
    for message, topic in zip(infos, image_topics, strict=True):
        with naming(f"the CameraInfo of {topic}"):
            fields.append(_from_message(message, topic))
            cameras.append(fields[-1].camera(topic))
    if T_body_frames is None:
        rig = stereo_rig(cameras)
    else:
        placed = []
        for camera, T_body_frame in zip(cameras, T_body_frames, strict=True):
            # A frame is that of the unrectified camera; of the first one, if several share it.
            owner = next(index for index, T in enumerate(T_body_frames) if np.allclose(T, T_body_frame, atol=1e-9))
            T_rectified_frame = make_pose(fields[owner].rectification(), cameras[owner].T_body_camera[:3, 3])
            T_body_camera = T_body_frame @ inverse(T_rectified_frame) @ camera.T_body_camera
            placed.append(replace(camera, T_body_camera=T_body_camera))
        rig = Rig(placed, body=body)
    return checked_rig(rig, "the CameraInfo and TF of " + ", ".join(image_topics))


def _from_message(message: Any, topic: str) -> CameraInfo:
    # ROS 1 spells these fields in capitals.
    D, K, R, P = (finite_array(getattr(message, n if hasattr(message, n) else n.upper()), n.upper()) for n in "dkrp")
    roi = message.roi
    across, down = max(message.binning_x, 1), max(message.binning_y, 1)
    # The matrices describe the whole sensor, the images a binned region of it.
    crop = np.array([[1 / across, 0, -roi.x_offset / across], [0, 1 / down, -roi.y_offset / down], [0, 0, 1]])
    width, height = (roi.width or message.width) // across, (roi.height or message.height) // down
    K, P = crop @ K.reshape(3, 3), crop @ P.reshape(3, 4)
    return CameraInfo(topic, width, height, message.distortion_model, D, K, R.reshape(3, 3), P)
