"""Basalt's calibration JSON."""

from pathlib import Path
from typing import Any

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.io.calibration.fields import read_noise, warn_of_unused_intrinsics, with_imu_pose
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.document import Section, as_numbers, as_section
from mcs_relpose_ros.io.lenses import model_name
from mcs_relpose_ros.io.text import naming
from mcs_relpose_ros.io.trajectory import pose_from_quaternion

# Our model, and Basalt's names for its distortion. The unified model is the extended one with beta = 1.
_MODELS = {
    "pinhole": ("pinhole", ()),
    "pinhole_radtan8": ("pinhole", ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")),
    "kb4": ("equidistant", ("k1", "k2", "k3", "k4")),
    "ds": ("double_sphere", ("xi", "alpha")),
    "eucm": ("eucm", ("alpha", "beta")),
    "ucm": ("eucm", ("alpha",)),
}


def is_rig(document: Section) -> bool:
    return "value0" in document or isinstance(document.get("t_imu_cam"), list)


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    root = document.section("value0") if "value0" in document else document
    columns = [root.require(key) for key in ("T_imu_cam", "intrinsics", "resolution")]
    if not all(isinstance(column, list) and len(column) == len(columns[0]) for column in columns):
        raise InputError("T_imu_cam, intrinsics and resolution must be lists with one entry for each camera")
    cameras = []
    for index, (pose, lens, size) in enumerate(zip(*columns, strict=True)):
        with naming(name := f"cam{index}"):
            cameras.append(_camera(as_section(pose, "T_imu_cam"), as_section(lens, "intrinsics"), size, name))
    shift = root.number("cam_time_offset_ns", 0) / 1e9
    noise = read_noise(root, ("gyro_noise_std", "gyro_bias_std", "accel_noise_std", "accel_bias_std"))
    # The first three of each are the bias, which is estimated anew.
    scales = {key: root.numbers(key)[3:] for key in ("calib_gyro_bias", "calib_accel_bias") if key in root}
    warn_of_unused_intrinsics({key: np.abs(values).max(initial=0) for key, values in scales.items()}, path)
    return with_imu_pose(Rig(cameras, body="imu", imu_time_shift=shift, imu_noise=noise), np.eye(4))


def _camera(pose: Section, lens: Section, size: Any, name: str) -> Camera:
    kind = model_name(lens.text("camera_type"))
    if kind not in _MODELS:
        raise InputError(f"the camera type {kind!r} is not supported; the types are {', '.join(_MODELS)}")
    model, keys = _MODELS[kind]
    values = lens.section("intrinsics")
    intrinsics = tuple(map(values.number, ("fx", "fy", "cx", "cy")))
    distortion = tuple(map(values.number, keys)) + ((1.0,) if kind == "ucm" else ())
    with naming("T_imu_cam"):
        T_imu_camera = pose_from_quaternion(
            [pose.number(f"p{a}") for a in "xyz"], [pose.number(f"q{a}") for a in "xyzw"]
        )
    with naming("resolution"):
        width, height = as_numbers(size, 2)
    return Camera(model, width, height, intrinsics, distortion, T_imu_camera, name)
