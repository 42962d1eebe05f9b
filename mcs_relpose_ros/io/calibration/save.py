"""The project's own calibration file, which holds all that a `Rig` does."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from difflib import get_close_matches
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.io.calibration.fields import read_noise, read_pose
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.document import Section, as_section, read_document
from mcs_relpose_ros.io.text import PathLike, as_paths, naming, write_whole

_FORMAT, _VERSION = "mcs_relpose_calibration", 1


def save_rig(rig: Rig, path: PathLike) -> None:
    """Write a file that `load_rig` reads back exactly. It replaces `path` whole or not at all."""
    imu: dict[str, Any] = {"topic": rig.imu_topic, "time_shift": rig.imu_time_shift}
    for key, values in ("R_body_imu", rig.R_body_imu), ("position", rig.imu_position):
        if values is not None:
            imu[key] = values.tolist()
    if rig.imu_noise:
        imu |= asdict(rig.imu_noise)
    cameras = [_entry(camera) for camera in rig.cameras]
    document = {"format": _FORMAT, "format_version": _VERSION, "body": rig.body, "cameras": cameras, "imu": imu}
    if rig.T_body_wheels is not None or rig.wheel_scale != 1 or rig.wheel_time_shift:
        pose = {} if rig.T_body_wheels is None else {"T_body_wheels": rig.T_body_wheels.tolist()}
        document["wheels"] = {"scale": rig.wheel_scale, "time_shift": rig.wheel_time_shift, **pose}
    if rig.camera_height:
        document["camera_height"] = rig.camera_height
    text = yaml.safe_dump(document, default_flow_style=None, sort_keys=False, width=120)
    write_whole(path, "# Metres, pixels and seconds. The intrinsics are fx, fy, cx, cy.\n" + text)


def unclaimed(path: PathLike, given: Iterable[PathLike]) -> Path:
    """`path`, or a name beside it if that is one of the calibrations `given` or a file that is not ours."""
    (first,), inputs = as_paths(path), [file for file in as_paths(given) if file.exists()]
    names = (first.with_stem(f"{first.stem}_{number}") if number > 1 else first for number in count(1))
    return next(name for name in names if not name.exists() or (_is_ours(name) and not any(map(name.samefile, inputs))))


def _is_ours(path: Path) -> bool:
    try:
        return is_rig(read_document(path))
    except (InputError, OSError):
        return False


def _entry(camera: Camera) -> dict[str, Any]:
    return {
        "name": camera.name,
        "topic": camera.topic,
        "model": camera.model,
        "resolution": [camera.width, camera.height],
        "intrinsics": list(camera.intrinsics),
        "distortion": list(camera.distortion),
        "T_body_camera": camera.T_body_camera.tolist(),
        "time_shift": camera.time_shift,
        "readout": camera.readout,
    } | ({} if camera.resizing == "scaled" else {"resizing": camera.resizing})


def is_rig(document: Section) -> bool:
    return str(document.get("format")).strip().lower() == _FORMAT


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    if document.number("format_version") != _VERSION:
        raise InputError(f"has the format version {document['format_version']}; this release reads {_VERSION}")
    entries, cameras = document.require("cameras"), []
    if not isinstance(entries, list):
        raise InputError("cameras must be a list")
    for index, entry in enumerate(entries):
        with naming(f"camera {index}"):
            cameras.append(_camera(as_section(entry, "a camera")))
    imu = document.section("imu")
    with naming("imu"):
        R_body_imu = imu.matrix("R_body_imu", 3, 3) if "r_body_imu" in imu else None
        position = imu.numbers("position", 3) if "position" in imu else None
        shift, topic, noise = imu.number("time_shift"), imu.text("topic", ""), read_noise(imu)
    rig = Rig(cameras, document.text("body").lower(), R_body_imu, shift, topic, position, noise)
    _check_spelling(document, ("wheels", "camera_height"))
    if "wheels" in document:
        with naming("wheels"):
            rig = _with_wheels(rig, document.section("wheels"))
    return replace(rig, camera_height=document.number("camera_height", 0.0))


def _check_spelling(section: Section, optional: Iterable[str]) -> None:
    """People add these by hand, and a misspelt one would count as left out."""
    for key in optional:
        if key not in section and (near := get_close_matches(key.lower(), section, 1, 0.78)):
            raise InputError(f"{near[0]} is not known; did you mean {key}?")


def _with_wheels(rig: Rig, wheels: Section) -> Rig:
    _check_spelling(wheels, ("scale", "time_shift", "T_body_wheels"))
    pose = read_pose(wheels, "T_body_wheels") if "t_body_wheels" in wheels else None
    scale, shift = wheels.number("scale", 1.0), wheels.number("time_shift", 0.0)
    return replace(rig, T_body_wheels=pose, wheel_scale=scale, wheel_time_shift=shift)


def _camera(entry: Section) -> Camera:
    width, height = entry.numbers("resolution", 2)
    return Camera(
        entry.text("model").lower(),
        width,
        height,
        tuple(entry.numbers("intrinsics", 4)),
        tuple(entry.numbers("distortion")),
        read_pose(entry, "T_body_camera"),
        entry.text("name", ""),
        entry.text("topic", ""),
        entry.number("time_shift"),
        entry.number("readout"),
        entry.text("resizing", "scaled").lower(),
    )
