"""KITTI's raw drives and odometry sequences."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.io.calibration import kitti as calibration
from mcs_relpose_ros.io.calibration import load_rig
from mcs_relpose_ros.io.dataset import Dataset, Frame, Gyro, Wheels, interleave, measured_acceleration, with_wheels
from mcs_relpose_ros.io.datasets.decoding import decode_frames, usual_size
from mcs_relpose_ros.io.datasets.options import Options
from mcs_relpose_ros.io.datasets.stamping import mended
from mcs_relpose_ros.io.fitting import fitted
from mcs_relpose_ros.io.images import Size, read_image
from mcs_relpose_ros.io.pairing import Group
from mcs_relpose_ros.io.table import parse_numbers, parse_seconds, read_table
from mcs_relpose_ros.io.text import excerpt, find, naming, read_lines
from mcs_relpose_ros.io.trajectory import Trajectory, read_trajectory

logger = logging.getLogger(__name__)

_EARTH_RADIUS = 6378137.0
_OXTS_ACCELERATIONS, _OXTS_RATES = slice(11, 14), slice(17, 20)
"""Both in the vehicle's axes, not in the levelled ones that follow each."""
_OXTS_FORWARD, _OXTS_LEFTWARD = 8, 9


def find_sequence(path: Path) -> Path | None:
    """`path` if it is a drive or a sequence, or the only one below it."""
    found = calibration.sequences(path)
    if len(found) > 1:
        raise InputError(f"holds {len(found)} KITTI sequences; name one, such as {found[0]}")
    return found[0] if found else None


class KittiDataset(Dataset):
    def __init__(self, path: Path, options: Options) -> None:
        self._path, self._options = path, replace(options, hints=replace(options.hints, sequence=path))
        folders = calibration.image_folders(path)
        first = next(iter(folders.values()))
        self._raw = find(first, "data").is_dir()
        self._images = [_numbered(find(folder, "data") if self._raw else folder) for folder in folders.values()]
        sizes = [usual_size(files.values(), read_image) for files in self._images]
        rig = self._read_rig(sizes[0])
        with naming(path):
            self.rig = fitted(rig, sizes)
            if options.oxts_speed:
                self.rig = self._with_oxts_as_wheels(self.rig)
        if self._raw:
            self._stamps = _read_dates(find(first, "timestamps.txt"))
        else:
            self._stamps = dict(enumerate(read_table(find(path, "times.txt"), lambda row: parse_seconds(row[0]))))
        self._numbers = sorted(set(self._stamps) & set().union(*self._images))
        self.frame_count = len(self._numbers)
        self._oxts_stamps = self._read_oxts_stamps()
        times = mended(
            {"the images": [self._stamps[n] for n in self._numbers]}, {"OXTS": [*self._oxts_stamps.values()]}
        )
        self._times, self._oxts_times = (
            times["the images"].tolist(),
            dict(zip(self._oxts_stamps, times["OXTS"].tolist(), strict=True)),
        )
        if (np.diff(self._times) <= 0).any():
            raise InputError(f"{path}: the images' stamps do not increase")
        numbers = set(self._stamps).union(*self._images)
        if lacking := len(numbers - set(self._stamps).intersection(*self._images)):
            logger.warning("%s: %d of %d frames lack an image or a stamp", path, lacking, len(numbers))

    def _read_rig(self, size: Size | None) -> Rig:
        own = calibration.calibration_files(self._path)
        if not own and not self._options.calibration:
            expected = "calib_cam_to_cam.txt in it or beside it" if self._raw else "calib.txt"
            raise InputError(f"{self._path}: has no {expected}; give a calibration")
        rig = self._options.load(own, lambda: size)
        if len(rig) != 2:
            raise InputError(f"{self._path}: has 2 cameras, but the calibration has {len(rig)}")
        return rig

    def _with_oxts_as_wheels(self, rig: Rig) -> Rig:
        if not find(self._path, "oxts").is_dir():
            raise InputError("has no oxts folder, so there is no OXTS speed")
        if rig.T_body_wheels is not None or rig.R_body_imu is None or rig.imu_position is None:
            return rig
        return replace(rig, T_body_wheels=make_pose(rig.R_body_imu, rig.imu_position))

    def __iter__(self) -> Iterator[Frame | Gyro]:
        groups = (
            Group(
                time,
                tuple(files.get(n) for files in self._images),
                given_stamp=None if time == self._stamps[n] else self._stamps[n],
            )
            for n, time in zip(self._numbers, self._times, strict=True)
        )
        frames = decode_frames(self._path, self.rig, groups, read_image, self._options.threads)
        gyro = (
            Gyro(stamp, np.array(values[_OXTS_RATES]), measured_acceleration(values[_OXTS_ACCELERATIONS]))
            for stamp, values in (self._oxts(self._oxts_times) if self._options.use_imu else ())
        )
        if self._options.oxts_speed and self._options.use_wheels:
            # The unit does not sit on the rear axle, so it moves sideways in a bend. The yaw rate is the gyro's.
            speeds = (
                Wheels(stamp, v[_OXTS_FORWARD], lateral=v[_OXTS_LEFTWARD]) for stamp, v in self._oxts(self._oxts_times)
            )
            frames = with_wheels(frames, speeds, self.rig.wheel_time_shift)
        return interleave(frames, gyro, self.rig.imu_time_shift)

    def truth(self) -> Trajectory | None:
        if self.rig.body != "camera":
            return None
        if (file := find(self._path, "groundtruth.tum")).exists():
            return read_trajectory(file)
        return self._oxts_truth() if self._raw else self._benchmark_truth()

    def _benchmark_truth(self) -> Trajectory | None:
        folder = self._path.resolve()
        files = [find(folder.parent.parent, "poses", f"{folder.name}.txt"), find(folder, "poses.txt")]
        file = next((file for file in files if file.exists()), None)
        if file is None:
            return None
        poses = read_trajectory(file).poses[: len(self._stamps)]
        return Trajectory(np.array(list(self._stamps.values()))[: len(poses)], poses)

    def _oxts_truth(self) -> Trajectory | None:
        packets = list(self._oxts(self._oxts_stamps))
        # A refined calibration has its own idea of the IMU's mount, which the truth must not depend on.
        own = calibration.calibration_files(self._path)
        rig = load_rig(self._path) if own else self.rig
        if rig.R_body_imu is None or rig.imu_position is None or not packets:
            return None
        T_body_imu = make_pose(rig.R_body_imu, rig.imu_position)
        scale = np.cos(np.radians(packets[0][1][0]))
        poses = np.array([_oxts_pose(values, scale) for _, values in packets]) @ inverse(T_body_imu)
        return Trajectory(np.array([stamp for stamp, _ in packets]), inverse(poses[0]) @ poses)

    def _read_oxts_stamps(self) -> dict[int, int]:
        folder = find(self._path, "oxts")
        try:
            return _read_dates(find(folder, "timestamps.txt")) if folder.is_dir() else {}
        except InputError as error:
            logger.warning("%s; carrying on without the OXTS data", error)
            return {}

    def _oxts(self, stamps: dict[int, int]) -> Iterator[tuple[int, list[float]]]:
        """The values of each packet, with what `stamps` has for its number."""
        latest = -1
        for number, file in _numbered(find(self._path, "oxts", "data")).items():
            if stamps.get(number, -1) > latest:
                latest = stamps[number]
                try:
                    yield latest, next(read_table(file, lambda fields: parse_numbers(fields, 20)))
                except InputError as error:
                    logger.warning("left out an OXTS packet: %s", error)


def _numbered(folder: Path) -> dict[int, Path]:
    return dict(sorted((int(file.stem), file) for file in folder.glob("*") if file.stem.isdecimal()))


def _read_dates(path: Path) -> dict[int, int]:
    """Stamps by frame number, taking the dates as UTC."""
    with naming(path):
        lines = [line.strip() for line in read_lines(path)]
        filled = [line for line in lines if line]
        if not filled:
            raise InputError("the file is empty")
        # KITTI leaves an empty line for a lost frame; an editor may leave some too. The last file's number decides.
        frames = max(_numbered(find(path.parent, "data")), default=0) + 1
        if len(filled) >= frames:
            lines = filled
        return {number: _parse_date(line) for number, line in enumerate(lines) if line}


def _parse_date(text: str) -> int:
    try:
        whole, _, fraction = text.partition(".")
        date = datetime.strptime(re.sub(r"[T\s]+", " ", whole), "%Y-%m-%d %H:%M:%S").replace(tzinfo=timezone.utc)
        return int(date.timestamp()) * 10**9 + int(fraction.ljust(9, "0")[:9])
    except ValueError:
        raise InputError(f"{excerpt(text)} is not a time like 2011-09-26 13:04:32.351950336") from None


def _oxts_pose(values: list[float], scale: float) -> np.ndarray:
    """T_world_imu in a Mercator projection, which `scale` makes metric at the drive's latitude."""
    latitude, longitude, altitude, roll, pitch, yaw = values[:6]
    east = scale * _EARTH_RADIUS * np.radians(longitude)
    north = scale * _EARTH_RADIUS * np.log(np.tan(np.radians(90 + latitude) / 2))
    return make_pose(exp_so3((0, 0, yaw)) @ exp_so3((0, pitch, 0)) @ exp_so3((roll, 0, 0)), (east, north, altitude))
