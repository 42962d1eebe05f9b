"""Folders in EuRoC's layout: cam0 to camN, each with data.csv and data/, and optionally imu0, wheels0 and a truth."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io.calibration import load_rig
from mcs_relpose_ros.io.calibration.euroc import camera_folders, sensor_files, sensor_root
from mcs_relpose_ros.io.calibration.fields import read_pose
from mcs_relpose_ros.io.clock import Timed, unwrapped
from mcs_relpose_ros.io.dataset import Dataset, Frame, Gyro, interleave, with_wheels
from mcs_relpose_ros.io.datasets.decoding import decode_frames, usual_size
from mcs_relpose_ros.io.datasets.euroc_samples import Samples, gyro_samples, read_imu, read_wheels, wheel_samples
from mcs_relpose_ros.io.datasets.options import Options
from mcs_relpose_ros.io.datasets.stamping import mended, numbered_images, recorded_order, stamps_of, timed_items
from mcs_relpose_ros.io.document import read_document
from mcs_relpose_ros.io.fitting import fitted
from mcs_relpose_ros.io.images import Size, read_image
from mcs_relpose_ros.io.pairing import Group, pair_up
from mcs_relpose_ros.io.table import parse_nanoseconds, read_table
from mcs_relpose_ros.io.text import find, naming
from mcs_relpose_ros.io.trajectory import Trajectory, read_trajectory

logger = logging.getLogger(__name__)


def is_euroc(path: Path) -> bool:
    return path.is_dir() and bool(camera_folders(path))


class EurocDataset(Dataset):
    def __init__(self, path: Path, options: Options) -> None:
        self._path, self._root, self._options = path, sensor_root(path), options
        if not options.calibration and not sensor_files(path):
            raise InputError(f"{path}: the cameras have no sensor.yaml; give a calibration")
        first = camera_folders(path)[0]
        rig = options.load([path], lambda: _size(first, _read_index(first, options.rate)))
        self._folders = _folders_of(rig, path)
        indexes = [_read_index(folder, options.rate) for folder in self._folders]
        with naming(path):
            self.rig = fitted(rig, list(map(_size, self._folders, indexes)))
        self._imu = read_imu(self._root) if options.use_imu else Samples()
        self._wheels = read_wheels(self._root) if options.use_wheels else Samples()
        if self._wheels.stamps:
            self.rig = self._with_wheels(self.rig)
        cameras = {
            folder.name: [stamp for stamp, _ in index] for folder, index in zip(self._folders, indexes, strict=True)
        }
        times = mended(cameras, {"imu0": self._imu.stamps, "wheels0": self._wheels.stamps})
        self._imu_times, self._wheel_times = times["imu0"], times["wheels0"]
        streams = [timed_items(name, times[name], index) for name, index in zip(cameras, indexes, strict=True)]
        self._rows = _group(streams, options.tolerance, path)
        self.frame_count = len(self._rows)

    def __iter__(self) -> Iterator[Frame | Gyro]:
        frames = decode_frames(self._path, self.rig, self._files(), read_image, self._options.threads)
        frames = with_wheels(frames, wheel_samples(self._wheels, self._wheel_times), self.rig.wheel_time_shift)
        return interleave(frames, gyro_samples(self._imu, self._imu_times), self.rig.imu_time_shift)

    def truth(self) -> Trajectory | None:
        files = [find(self._root, name, "data.csv") for name in ("state_groundtruth_estimate0", "mocap0")]
        top = self._root.resolve().parent if self._root.name.lower() == "mav0" else self._root
        files.append(find(top, "groundtruth.tum"))
        truth = next((read_trajectory(file) for file in files if file.exists()), None)
        if truth is None or self.rig.body != "camera":
            return truth
        # The truth is of the dataset's own body frame, and only its sensor.yaml says where the camera is in that.
        sensor = find(self._folders[0], "sensor.yaml")
        if not sensor.exists():
            return None
        return Trajectory(truth.stamps, truth.poses @ load_rig(sensor).cameras[0].T_body_camera)

    def _files(self) -> Iterator[Group[Path]]:
        folders = [_images(folder) for folder in self._folders]
        for group in self._rows:
            files = (find(folder, name) if name else None for folder, name in zip(folders, group.items, strict=True))
            yield Group(group.stamp, tuple(files), group.clock_jumped, group.stamps, group.given_stamp)

    def _with_wheels(self, rig: Rig) -> Rig:
        """Their T_BS is in the dataset's own body frame, which a calibration that was given need not share."""
        sensor, camera = find(self._root, "wheels0", "sensor.yaml"), find(self._folders[0], "sensor.yaml")
        if rig.T_body_wheels is not None:
            return rig
        if not sensor.exists():
            logger.warning("%s is missing, so the wheels' place is unknown", sensor)
            return rig
        T_body_wheels = _sensor_pose(sensor)
        if self._options.calibration and camera.exists():
            T_body_wheels = rig.cameras[0].T_body_camera @ inverse(_sensor_pose(camera)) @ T_body_wheels
        return replace(rig, T_body_wheels=T_body_wheels)


def _sensor_pose(path: Path) -> np.ndarray:
    with naming(path):
        return read_pose(read_document(path), "T_BS")


def _folders_of(rig: Rig, path: Path) -> list[Path]:
    """Each camera's folder: the one of its name, else the one in its place."""
    folders = {folder.name.lower(): folder for folder in camera_folders(path)}
    names = [camera.name for camera in rig.cameras]
    if len(set(names)) == len(names) and set(names) <= set(folders):
        return [folders[name] for name in names]
    if len(folders) != len(rig):
        raise InputError(f"{path}: has the cameras {', '.join(folders)}, but the calibration has {', '.join(names)}")
    return list(folders.values())


def _read_index(folder: Path, rate: float | None) -> list[tuple[int, str]]:
    """Stamps and file names in the order of recording, from data.csv or else from the names themselves."""
    index = find(folder, "data.csv")
    if index.exists():
        rows = list(dict.fromkeys(read_table(index, _image_row, ("timestamp", "filename"), skip_bad=True)))
    else:
        series = max(numbered_images(_images(folder).glob("*")).values(), key=len, default={})
        rows = [(number, series[number].name) for number in sorted(series)]
    with naming(folder):
        if not rows:
            raise InputError("has no data.csv, and no images named by their stamps or numbers")
        rows = [rows[row] for row in recorded_order([number for number, _ in rows])]
        return list(zip(stamps_of([number for number, _ in rows], rate), (name for _, name in rows), strict=True))


def _images(folder: Path) -> Path:
    data = find(folder, "data")
    return data if data.is_dir() else folder


def _size(folder: Path, index: list[tuple[int, str]]) -> Size | None:
    return usual_size((find(_images(folder), name) for _, name in index), read_image)


def _image_row(fields: list[str]) -> tuple[int, str]:
    if len(fields) < 2:
        raise InputError("expected a stamp and a file name")
    return parse_nanoseconds(fields[0]), PureWindowsPath(fields[1]).name


def _group(indexes: list[dict[int, Timed[str]]], tolerance: float, path: Path) -> list[Group[str]]:
    groups = list(map(unwrapped, pair_up([index.items() for index in indexes], tolerance)))
    if len(indexes) > 1 and all(group.items.count(None) == len(indexes) - 1 for group in groups):
        others = np.array(list(indexes[1]))
        skew = min(np.abs(others - stamp).min() for stamp in sorted(indexes[0])[:100])
        raise InputError(
            f"{path}: the cameras' stamps never match: they are {skew / 1e6:g} ms apart, "
            f"which is more than half a frame period or than the tolerance of {tolerance * 1e3:g} ms"
        )
    if incomplete := sum(None in group.items for group in groups):
        logger.warning("%s: %d of %d frames lack a camera's image", path, incomplete, len(groups))
    return groups
