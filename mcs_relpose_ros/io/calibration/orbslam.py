"""The settings of ORB-SLAM2 and ORB-SLAM3, with the keys from before and after version 1.0."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.io.calibration.fields import read_lens, read_noise, read_pose, read_size, with_imu_pose
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.camera_info import CameraInfo
from mcs_relpose_ros.io.document import Section
from mcs_relpose_ros.io.text import naming

_MODELS = {"pinhole": "pinhole", "rectified": "pinhole", "kannalabrandt8": "equidistant"}
_NOISE = ("IMU.NoiseGyro", "IMU.GyroWalk", "IMU.NoiseAcc", "IMU.AccWalk")


def is_rig(document: Section) -> bool:
    return "camera.fx" in document or "camera1.fx" in document


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    T_imu_left = _pose(document, "IMU.T_b_c1", "Tbc")
    if "left.k" in document:
        rig = hints.stereo([_info(document, side) for side in ("LEFT", "RIGHT")], T_imu_left)
    else:
        T_body_left = np.eye(4) if T_imu_left is None else T_imu_left
        cameras = [replace(c, T_body_camera=T_body_left @ c.T_body_camera) for c in _cameras(document, hints)]
        rig = Rig(cameras, body="camera" if T_imu_left is None else "imu")
    rig = replace(rig, imu_noise=read_noise(document, _NOISE))
    return rig if T_imu_left is None else with_imu_pose(rig, np.eye(4))


def _pose(document: Section, *keys: str) -> np.ndarray | None:
    return next((read_pose(document, key) for key in keys if key in document), None)


def _info(document: Section, side: str) -> CameraInfo:
    size = document.number(f"{side}.width"), document.number(f"{side}.height")
    K, R, P = (document.matrix(f"{side}.{name}", 3, columns) for name, columns in (("K", 3), ("R", 3), ("P", 4)))
    return CameraInfo(side.lower(), *size, "plumb_bob", document.numbers(f"{side}.D"), K, R, P)


def _cameras(document: Section, hints: Hints) -> list[Camera]:
    kind = document.text("Camera.type", "PinHole")
    if kind.lower() not in _MODELS:
        raise InputError(f"the camera type {kind!r} is not supported; use PinHole, Rectified or KannalaBrandt8")
    given = "camera.width" in document
    size = read_size(document, "Camera.width", "Camera.height") if given else hints.size()

    def camera(prefix: str, name: str, pose: np.ndarray) -> Camera:
        with naming(name):
            intrinsics, distortion = read_lens(document, _MODELS[kind.lower()], prefix)
            undistorted = kind.lower() == "rectified"
            return Camera(
                _MODELS[kind.lower()],
                *size,
                intrinsics,
                () if undistorted else distortion,
                pose,
                name,
                resizing="nominal",
            )

    left = camera("Camera1." if "camera1.fx" in document else "Camera.", "left", np.eye(4))
    T_left_right = _pose(document, "Stereo.T_c1_c2", "Tlr")
    if T_left_right is not None and kind.lower() != "rectified":
        return [left, camera("Camera2.", "right", T_left_right)]
    # RGB-D settings have a baseline too, but it is made up.
    if not {"stereo.b", "camera.bf"} & set(document) or {"depthmapfactor", "rgbd.depthmapfactor"} & set(document):
        raise InputError("has one camera; give ORB-SLAM's settings for a stereo pair")
    baseline = (
        document.number("Stereo.b") if "stereo.b" in document else document.number("Camera.bf") / left.intrinsics[0]
    )
    return [left, replace(left, name="right", T_body_camera=make_pose(np.eye(3), (baseline, 0, 0)))]
