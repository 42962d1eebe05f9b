"""What ROS's camera_calibration saves: a camera_info file for each camera, and ost.txt for them all."""

from pathlib import Path

import numpy as np

from mcs_relpose_ros.io.camera_info import CameraInfo
from mcs_relpose_ros.io.document import Section
from mcs_relpose_ros.io.text import naming


def has_cameras(document: Section) -> bool:
    return "camera_matrix" in document or "image_width" in document or bool(ost_cameras(document))


def read_cameras(document: Section, path: Path) -> list[CameraInfo]:
    if names := ost_cameras(document):
        return [_from_ost(document, name) for name in names]

    def optional(key: str, columns: int) -> np.ndarray:
        return document.matrix(key, 3, columns) if key in document else np.zeros((3, columns))

    P = optional("projection_matrix", 4)
    # A baseline without the rotation that goes with it would be read wrongly, with no sign of it.
    if P[:, 3].any():
        document.require("rectification_matrix")
    name = document.text("camera_name", "") or path.stem
    size = document.number("image_width"), document.number("image_height")
    lens = document.text("distortion_model", "plumb_bob"), document.numbers("distortion_coefficients")
    return [
        CameraInfo(name, *size, *lens, document.matrix("camera_matrix", 3, 3), optional("rectification_matrix", 3), P)
    ]


def ost_cameras(document: Section) -> list[str]:
    return [name for name, section in document.items() if isinstance(section, Section) and "camera matrix" in section]


def _from_ost(document: Section, name: str) -> CameraInfo:
    width, height = (document.section("image").numbers(key, 1)[0] for key in ("width", "height"))
    section = document.section(name)
    with naming(name):
        D = section.numbers("distortion")
        K, R = section.matrix("camera matrix", 3, 3), section.matrix("rectification", 3, 3)
        # The file names no model. The tool writes five or more coefficients for a pinhole, and four for a fisheye.
        model = "equidistant" if len(D) == 4 else "plumb_bob"
        return CameraInfo(name, width, height, model, D, K, R, section.matrix("projection", 3, 4))
