"""Joins the tables into scenes: each camera's images, the rig, and the car's poses."""

import logging
import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.io.nuscenes.can_bus import wheels_file
from mcs_relpose_ros.io.nuscenes.tables import Row, read_rows, versions
from mcs_relpose_ros.io.plausibility import checked_rig
from mcs_relpose_ros.io.text import excerpt, naming, suggest
from mcs_relpose_ros.io.trajectory import Trajectory

logger = logging.getLogger(__name__)

_CLOCKWISE = ("CAM_FRONT", "CAM_FRONT_RIGHT", "CAM_BACK_RIGHT", "CAM_BACK", "CAM_BACK_LEFT", "CAM_FRONT_LEFT")


class Image(NamedTuple):
    stamp: int
    file: str
    keyframe: str
    """The token of its keyframe, which the cameras share. Empty between keyframes."""
    ego_pose: str


class _Mount(NamedTuple):
    channel: str
    T_ego_camera: np.ndarray
    intrinsics: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    root: Path
    tables: Path
    rig: Rig
    """In the car's frame: x forward and z up, from the middle of the rear axle."""
    images: list[list[Image]]
    """By camera and in time order. Only those that are on disk, as a download may have just the keyframes."""

    @property
    def path(self) -> Path:
        return self.root / self.name


def read_scene(path: Path) -> Scene:
    """The scene that `path` names, or the dataset's only one."""
    tables, names = _choose(path)
    if len(names) > 1:
        raise InputError(f"{path}: holds {len(names)} scenes; name one, such as {path / min(names.values())}")
    return _read(path, tables, names)[0]


def read_scenes(path: Path) -> list[Scene]:
    """The scene that `path` names, or all whose images are there."""
    return _read(path, *_choose(path))


def read_truths(scenes: list[Scene]) -> list[Trajectory | None]:
    """The car's pose at each image, for scenes of the same tables."""
    owners = {image.ego_pose: i for i, scene in enumerate(scenes) for own in scene.images for image in own}
    poses: list[dict[int, np.ndarray]] = [{} for _ in scenes]

    def parse(row: Row) -> tuple[int, int, np.ndarray] | None:
        owner = owners.get(row.text("token"))
        return None if owner is None else (owner, row.stamp("timestamp"), row.pose())

    if (file := scenes[0].tables / "ego_pose.json").exists():
        for owner, stamp, pose in read_rows(file, parse):
            poses[owner][stamp] = pose
    return [Trajectory(np.array(sorted(p)), np.array([p[t] for t in sorted(p)])) if p else None for p in poses]


def _choose(path: Path) -> tuple[Path, dict[str, str]]:
    """The folder of tables, and the wanted scenes' names by their tokens."""
    whole = path.exists()
    folders = versions(path if whole else path.parent)
    if whole and len(folders) > 1:
        raise InputError(
            f"{path}: holds the tables {', '.join(f.name for f in folders)}; name one, such as {folders[0]}"
        )
    known = list[str]()
    for folder in folders:
        names = dict(read_rows(folder / "scene.json", lambda row: (row.text("token"), row.text("name"))))
        if wanted := {token: name for token, name in names.items() if whole or name == path.name}:
            return folder, wanted
        known += names.values()
    if not known:
        raise InputError(f"{path}: the tables list no scene")
    raise InputError(f"{path}: there is no such scene{suggest(path.name, known) or f'; the first is {min(known)}'}")


def _read(path: Path, tables: Path, names: dict[str, str]) -> list[Scene]:
    root, mounts = Path(os.path.abspath(tables)).parent, _read_mounts(tables)
    scene_of = dict(read_rows(tables / "sample.json", lambda row: (row.text("token"), row.text("scene_token"))))
    cameras: dict[str, dict[str, Camera]] = defaultdict(dict)
    images: dict[tuple[str, str], dict[int, Image]] = defaultdict(dict)
    listed: dict[str, dict[str, str]] = defaultdict(dict)  # by scene and camera, the first file

    def add(row: Row) -> None:
        sample, sensor = row.text("sample_token"), row.text("calibrated_sensor_token")
        if (scene := scene_of.get(sample)) not in names:
            return
        if sensor not in mounts:
            raise InputError(f"calibrated_sensor.json has no token {excerpt(sensor)}")
        if not (mount := mounts[sensor]):
            return
        listed[scene].setdefault(mount.channel, name := row.text("filename"))
        if file := _on_disk(root, tables, name):
            stamp, keyframe = row.stamp("timestamp"), sample if row.flag("is_key_frame") else ""
            images[scene, mount.channel][stamp] = Image(stamp, file, keyframe, row.text("ego_pose_token"))
            if mount.channel not in cameras[scene]:
                size = round(row.number("width")), round(row.number("height"))
                camera = Camera("pinhole", *size, mount.intrinsics, (), mount.T_ego_camera, mount.channel)
                cameras[scene][mount.channel] = camera

    list(read_rows(tables / "sample_data.json", add))
    if not listed:
        raise InputError(f"{path}: sample_data.json lists no camera's image of it")
    if not cameras:
        example = next(file for files in listed.values() for file in files.values())
        raise InputError(f"{path}: none of its images is there, such as {root / example}")
    scenes = []
    for token in sorted(cameras, key=names.__getitem__):
        name, channels = names[token], sorted(cameras[token], key=_place)
        if lacking := sorted(set(listed[token]) - set(channels)):
            logger.warning("%s: has no image of %s", root / name, ", ".join(lacking))
        with naming(root / name):
            wheels = np.eye(4) if wheels_file(root, name).exists() else None
            rig = checked_rig(Rig([cameras[token][c] for c in channels], T_body_wheels=wheels), str(root / name))
        scenes.append(Scene(name, root, tables, rig, [sorted(images[token, c].values()) for c in channels]))
    return scenes


def _read_mounts(tables: Path) -> dict[str, _Mount | None]:
    """By the calibration's token. None for a lidar or radar."""

    def sensor(row: Row) -> tuple[str, str]:
        return row.text("token"), row.text("channel") if row.text("modality").lower() == "camera" else ""

    channels = dict(read_rows(tables / "sensor.json", sensor))

    def mount(row: Row) -> tuple[str, _Mount | None]:
        if (token := row.text("sensor_token")) not in channels:
            raise InputError(f"sensor.json has no token {excerpt(token)}")
        if not channels[token]:
            return row.text("token"), None
        intrinsics = tuple(row.numbers("camera_intrinsic", 9)[[0, 4, 2, 5]].tolist())
        return row.text("token"), _Mount(channels[token], row.pose(), intrinsics)

    return dict(read_rows(tables / "calibrated_sensor.json", mount))


def _on_disk(root: Path, tables: Path, name: str) -> str | None:
    """Lyft's download has train_images beside train_data, although its tables say images."""
    name, split = name.replace("\\", "/"), tables.name.removesuffix("data")
    files = (f"{root}/{prefix}{name}" for prefix in (("", split) if split.endswith("_") else ("",)))
    return next(filter(os.path.isfile, files), None)


def _place(channel: str) -> tuple[int, str]:
    return (_CLOCKWISE.index(channel) if channel in _CLOCKWISE else len(_CLOCKWISE)), channel
