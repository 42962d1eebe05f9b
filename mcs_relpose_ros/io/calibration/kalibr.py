"""Kalibr's camchain and camchain-imucam files, also as OpenVINS and MSCKF rewrite them."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.checks import checked_pose
from mcs_relpose_ros.geometry.poses import inverse, rotation_angle
from mcs_relpose_ros.geometry.rig import MAX_CAMERAS
from mcs_relpose_ros.io.document import Section
from mcs_relpose_ros.io.lenses import distortion_model, model_name
from mcs_relpose_ros.io.text import naming, natural_order, suggest

logger = logging.getLogger(__name__)

# Our model, and how many of the intrinsics come before fx.
_PROJECTIONS = {
    "pinhole": ("pinhole", 0),
    "omni": ("omni", 1),
    "mei": ("omni", 1),
    "ds": ("double_sphere", 2),
    "double_sphere": ("double_sphere", 2),
    "eucm": ("eucm", 2),
}


def _camera_names(document: Section) -> list[str]:
    return sorted((key for key in document if re.fullmatch(r"cam\d{1,9}", key)), key=natural_order)


def is_rig(document: Section) -> bool:
    return bool(_camera_names(document))


def is_imu(document: Section) -> bool:
    return not is_rig(document) and ("imu0" in document or "update_rate" in document)


def with_imu(rig: Rig, document: Section) -> Rig:
    imu = document.section("imu0") if "imu0" in document else document
    return replace(rig, imu_topic=imu.text("rostopic", ""))


def read_rig(document: Section, path: Path) -> Rig:
    names = _camera_names(document)
    if len(names) > MAX_CAMERAS:
        raise InputError(f"has {len(names)} cameras, more than the limit of {MAX_CAMERAS}")
    first = document.section(names[0])
    has_imu = "t_cam_imu" in first or "t_imu_cam" in first
    cameras: list[Camera] = []
    for name in names:
        with naming(name):
            section = document.section(name)
            T_body_camera = _place(section, cameras[-1] if cameras else None, has_imu, f"{path}: {name}")
            cameras.append(read_camera(section, T_body_camera, name))
    if not has_imu:
        return Rig(cameras, body="camera")
    return Rig(cameras, body="imu", R_body_imu=np.eye(3), imu_time_shift=first.number("timeshift_cam_imu", 0.0))


def _place(section: Section, previous: Camera | None, has_imu: bool, source: str) -> np.ndarray:
    """T_body_camera, from the camera's pose in the IMU frame if there is one, else along the chain."""
    chained = None
    if previous and "t_cn_cnm1" in section:
        chained = previous.T_body_camera @ inverse(read_pose(section, "T_cn_cnm1"))
    if has_imu and ("t_cam_imu" in section or "t_imu_cam" in section):
        key = "T_cam_imu" if "t_cam_imu" in section else "T_imu_cam"
        pose = inverse(read_pose(section, key)) if key == "T_cam_imu" else read_pose(section, key)
        if chained is not None:
            error = inverse(pose) @ chained
            metres, degrees = np.linalg.norm(error[:3, 3]), np.degrees(rotation_angle(error[:3, :3]))
            if metres > 0.005 or degrees > 0.5:
                text = "%s: T_cn_cnm1 differs from %s by %.3f m and %.1f degrees; using %s"
                logger.warning(text, source, key, metres, degrees, key)
        return pose
    if previous and chained is None:
        raise InputError("T_cn_cnm1 is missing, so the camera has no pose")
    return np.eye(4) if chained is None else chained


def read_pose(section: Section, key: str) -> np.ndarray:
    values = section.numbers(key, 16, 12)
    return checked_pose(np.append(values, (0, 0, 0, 1))[:16].reshape(4, 4), key)


def read_camera(section: Section, T_body_camera: np.ndarray, name: str) -> Camera:
    """One camera in Kalibr's terms, which EuRoC's sensor.yaml shares."""
    projection = model_name(section.text("camera_model"))
    if projection not in _PROJECTIONS:
        hint = suggest(projection, _PROJECTIONS) or "; use pinhole, omni, ds or eucm"
        raise InputError(f"the camera model {projection!r} is not supported{hint}")
    model, leading = _PROJECTIONS[projection]
    intrinsics = tuple(section.numbers("intrinsics", leading + 4))
    key = "distortion_coefficients" if "distortion_coefficients" in section else "distortion_coeffs"
    named = section.text("distortion_model", None if model in ("pinhole", "omni") else "none")
    needed = key in section or model_name(named) != "none"
    lens, distortion = distortion_model(named, section.numbers(key).tolist() if needed else ())
    if model == "pinhole":
        model = lens
    elif model == "omni" and lens == "pinhole":
        distortion = intrinsics[:1] + (distortion or (0.0,) * 4)
    elif lens == "pinhole" and not any(distortion):
        distortion = intrinsics[:leading]
    else:
        raise InputError(f"the {projection} model cannot have {named} distortion")
    width, height = section.numbers("resolution", 2)
    topic = section.text("rostopic", "")
    return Camera(model, width, height, intrinsics[leading:], distortion, T_body_camera, name, topic)
