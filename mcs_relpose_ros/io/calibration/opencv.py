"""The results of OpenCV's `stereoCalibrate`, as FileStorage, YAML, JSON or NumPy's .npz, in one file or in two."""

import logging
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import checked_rotation
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.io.calibration import ros
from mcs_relpose_ros.io.calibration.hints import CONVERT, Hints
from mcs_relpose_ros.io.calibration.opencv_keys import Keys
from mcs_relpose_ros.io.camera_info import CameraInfo, is_rectified
from mcs_relpose_ros.io.document import Section
from mcs_relpose_ros.io.lenses import camera_of
from mcs_relpose_ros.io.placement import from_first
from mcs_relpose_ros.io.plausibility import swapped_sides
from mcs_relpose_ros.io.text import naming

logger = logging.getLogger(__name__)

_ONLY_IN_METRES = (0.02, 1.0)
"""Baselines that make no sense in centimetres, millimetres or chessboard squares."""
_UNITS = {"mm": 0.001, "millimeter": 0.001, "cm": 0.01, "centimeter": 0.01, "m": 1.0, "meter": 1.0}


def is_rig(document: Section) -> bool:
    """Also true of either file of two."""
    keys = Keys(document)
    if any(map(keys.is_matrix, keys.sided("camera matrix").values())):
        return not ros.ost_cameras(document)
    return bool(keys.shared("rotation") and keys.shared("translation")) and "camera_matrix" not in document


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    keys = Keys(document)
    entries, matrices = keys.entries, keys.pair("camera matrix", "M1 and M2")
    rotation, translation = keys.one("rotation", "R"), keys.one("translation", "T")
    turn, t = entries.numbers(rotation, 9, 3), entries.numbers(translation, 3)
    R = exp_so3(turn) if len(turn) == 3 else checked_rotation(turn.reshape(3, 3), rotation)
    unit = hints.unit or _named_unit(keys, translation) or _evident_unit(float(np.linalg.norm(t)), path)
    size = _size(keys, entries.matrix(matrices[0], 3, 3)[:2, 2], hints)
    if is_rectified(hints.topics[0] if hints.topics else "", hints.rectified):
        return hints.stereo([_rectified(keys, index, size, unit) for index in (0, 1)])
    cameras, distortions = [], keys.pair("distortion", "D1 and D2")
    for index, pose in enumerate((np.eye(4), inverse(make_pose(R, unit * t)))):
        K, D = entries.matrix(matrices[index], 3, 3), entries.numbers(distortions[index])
        with naming(name := f"cam{index}"):
            cameras.append(camera_of(K, _model(keys, distortions[index]), D, size, pose, name))
    if {"l", "left"} & set(keys.sided("camera matrix")) and (doubt := swapped_sides(*cameras)):
        logger.warning("%s: %s", path, doubt)
    return from_first(cameras)


def _named_unit(keys: Keys, translation: str) -> float | None:
    key = keys.optional("unit")
    name = keys.ending(translation) or (keys.entries.text(key) if key else "")
    return _UNITS.get(name.lower().removesuffix("s").replace("tre", "ter"))


def _evident_unit(baseline: float, path: Path) -> float:
    if not _ONLY_IN_METRES[0] <= baseline < _ONLY_IN_METRES[1]:
        raise InputError(
            f"has a baseline of {baseline:.4g} in the unit that the chessboard was measured in; "
            f"give --unit as m, cm, mm or its length in metres ({CONVERT})"
        )
    logger.warning("%s: names no unit; taking the baseline as %.4g m (--unit says otherwise)", path, baseline)
    return 1.0


def _size(keys: Keys, centre: np.ndarray, hints: Hints) -> tuple[float, float]:
    key, width, height = map(keys.optional, ("size", "width", "height"))
    if width and height:
        return keys.entries.number(width), keys.entries.number(height)
    if not key:
        return hints.size()
    size = keys.entries.numbers(key, 2, 3)[:2]
    # Scripts also save an array's shape, which has the height first.
    size = min(size, size[::-1], key=lambda sides: float(np.linalg.norm(sides / 2 - centre)))
    return size[0], size[1]


def _model(keys: Keys, distortion: str) -> str:
    if keys.ending(distortion) in ("fe", "fisheye"):
        return "fisheye"
    if key := keys.optional("model"):
        named = keys.entries.text(key).lower()
        if "fisheye" in key:
            return "fisheye" if named in ("true", "yes", "1") else "plumb_bob"
        if "distortion" in key or named not in ("pinhole", "standard", "perspective"):
            return named
    if len(keys.entries.numbers(distortion)) == 4:
        raise InputError("4 coefficients may be of either model; add `distortion_model: fisheye` or `: plumb_bob`")
    return "plumb_bob"


def _rectified(keys: Keys, index: int, size: tuple[float, float], unit: float) -> CameraInfo:
    with naming("for rectified images"):
        R = keys.entries.matrix(keys.pair("rectification", "R1 and R2")[index], 3, 3)
        P = keys.entries.matrix(keys.pair("projection", "P1 and P2")[index], 3, 4) * (1, 1, 1, unit)
    return CameraInfo(f"cam{index}", *size, "none", np.zeros(0), P[:, :3], R, P)
