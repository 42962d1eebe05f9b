"""The camera_info files of ROS's camera_calibration, one for each camera."""

from pathlib import Path

import numpy as np

from mcs_relpose_ros.geometry import Camera
from mcs_relpose_ros.io.camera_info import CameraInfo
from mcs_relpose_ros.io.document import Section


def is_camera(document: Section) -> bool:
    return "camera_matrix" in document or "image_width" in document


def read_camera(document: Section, path: Path, topic: str) -> Camera:
    def optional(key: str, columns: int) -> np.ndarray:
        return document.numbers(key, 3 * columns).reshape(3, columns) if key in document else np.zeros((3, columns))

    P = optional("projection_matrix", 4)
    # A baseline without the rotation that goes with it would be read wrongly, with no sign of it.
    if P[:, 3].any():
        document.require("rectification_matrix")
    return CameraInfo(
        document.text("camera_name", "") or path.stem,
        document.number("image_width"),
        document.number("image_height"),
        document.text("distortion_model", "plumb_bob"),
        document.numbers("distortion_coefficients"),
        document.numbers("camera_matrix", 9).reshape(3, 3),
        optional("rectification_matrix", 3),
        P,
    ).camera(topic)
