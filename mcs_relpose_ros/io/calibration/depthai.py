"""The JSON of an OAK camera's EEPROM, as DepthAI dumps it. It describes the raw images of the stereo pair."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.checks import checked_rotation
from mcs_relpose_ros.geometry.poses import inverse, make_pose
from mcs_relpose_ros.io.calibration.fields import with_imu_pose
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.document import Section, as_numbers, as_section
from mcs_relpose_ros.io.lenses import camera_of
from mcs_relpose_ros.io.text import naming

_MODELS = {0: "rational_polynomial", 1: "equidistant"}
_LEFT, _RIGHT = 1, 2
"""The sockets CAM_B and CAM_C."""

Sockets = dict[float, Section]


def is_rig(document: Section) -> bool:
    return "cameradata" in document


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    entries = document.require("cameraData")
    if not isinstance(entries, list) or not all(isinstance(entry, list) and len(entry) == 2 for entry in entries):
        raise InputError("cameraData must be a list of sockets, each with its camera")
    sockets = {as_numbers(socket, 1)[0]: as_section(camera, "a camera") for socket, camera in entries}
    stereo = as_section(document.get("stereorectificationdata", Section()), "stereoRectificationData")
    pair = [stereo.number("leftCameraSocket", _LEFT), stereo.number("rightCameraSocket", _RIGHT)]
    if not set(pair) <= set(sockets):
        pair = [_LEFT, _RIGHT]
    if not set(pair) <= set(sockets):
        raise InputError("has no stereo pair; is the camera calibrated?")
    (root, T_root_left), (other, T_root_right) = (_from_root(sockets, socket) for socket in pair)
    if root != other:
        raise InputError("has no extrinsics that link the left camera to the right")
    T_left_root = inverse(T_root_left)
    poses = {"left": np.eye(4), "right": T_left_root @ T_root_right}
    cameras = [_camera(sockets[socket], poses[name], name) for socket, name in zip(pair, poses, strict=True)]
    rig, imu = Rig(cameras, body="camera"), document.get("imuextrinsics")
    if isinstance(imu, Section) and imu.number("toCameraSocket") in sockets and imu.numbers("rotationMatrix").any():
        other, T_root_camera = _from_root(sockets, imu.number("toCameraSocket"))
        with naming("imuExtrinsics"):
            return with_imu_pose(rig, T_left_root @ T_root_camera @ _link(imu) if other == root else None)
    return rig


def _link(extrinsics: Section) -> np.ndarray:
    """Takes points into the frame of `toCameraSocket`."""
    centimetres = [extrinsics.section("translation").number(axis) for axis in "xyz"]
    R = checked_rotation(extrinsics.matrix("rotationMatrix", 3, 3), "rotationMatrix")
    return make_pose(R, np.divide(centimetres, 100))


def _from_root(sockets: Sockets, socket: float) -> tuple[float, np.ndarray]:
    """The end of the chain of extrinsics, and the pose of `socket` there."""
    pose = np.eye(4)
    for _ in sockets:
        with naming(f"socket {socket:g}"):
            extrinsics = sockets[socket].section("extrinsics")
            if extrinsics.number("toCameraSocket") not in sockets:
                return socket, pose
            socket, pose = extrinsics.number("toCameraSocket"), _link(extrinsics) @ pose
    raise InputError("the cameras' extrinsics form a loop")


def _camera(section: Section, pose: np.ndarray, name: str) -> Camera:
    with naming(name):
        kind = section.number("cameraType", 0)
        if kind not in _MODELS:
            raise InputError(f"the cameraType {kind:g} is not supported, only 0 (perspective) and 1 (fisheye)")
        size, D = (section.number("width"), section.number("height")), section.numbers("distortionCoeff")
        K = section.matrix("intrinsicMatrix", 3, 3)
        return replace(camera_of(K, _MODELS[int(kind)], D[:4] if kind else D, size, pose, name), resizing="cropped")
