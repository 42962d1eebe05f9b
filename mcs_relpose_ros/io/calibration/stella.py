"""The configuration of stella_vslam, and of OpenVSLAM before it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.io.calibration.fields import read_lens, read_size
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.camera_info import CameraInfo
from mcs_relpose_ros.io.document import Section

_MODELS = {"perspective": "pinhole", "fisheye": "equidistant"}


def _group(document: Section, name: str) -> Section:
    """Older files write `Camera.fx` for what newer ones nest."""
    prefix = f"{name}."
    flat = Section({key.removeprefix(prefix): value for key, value in document.items() if key.startswith(prefix)})
    return document[name] if isinstance(document.get(name), Section) else flat


def is_rig(document: Section) -> bool:
    return {"setup", "cols"} <= set(_group(document, "camera"))


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    camera, rectifier = _group(document, "camera"), _group(document, "stereorectifier")
    if (setup := camera.text("setup").lower()) != "stereo":
        raise InputError(f"is for the {setup} setup; give stella_vslam's configuration for a stereo pair")
    size, model = read_size(camera, "cols", "rows"), _model(camera)
    left = Camera(model, *size, *read_lens(camera, model), name="left", resizing="nominal")
    fx, fy, cx, cy = left.intrinsics
    baseline = camera.number("focal_x_baseline") / fx
    if not rectifier:
        return Rig([left, replace(left, name="right", T_body_camera=make_pose(np.eye(3), (baseline, 0, 0)))], "camera")
    infos = []
    for side, x in ("left", 0), ("right", baseline):
        P = np.array([[fx, 0, cx, -fx * x], [0, fy, cy, 0], [0, 0, 1, 0]])
        lens = "radtan" if _model(rectifier) == "pinhole" else "equidistant", rectifier.numbers(f"D_{side}")
        K, R = (rectifier.matrix(f"{key}_{side}", 3, 3) for key in "KR")
        infos.append(CameraInfo(side, *size, *lens, K, R, P))
    return hints.stereo(infos)


def _model(section: Section) -> str:
    name = section.text("model", "perspective").lower()
    if name not in _MODELS:
        raise InputError(f"the model {name!r} is not supported; use {' or '.join(_MODELS)}")
    return _MODELS[name]
