"""Trajectories: reading TUM, EuRoC and KITTI files, and writing TUM."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.checks import checked_rotation
from mcs_relpose_ros.geometry.poses import make_pose, quaternion_to_rotation, rotation_to_quaternion
from mcs_relpose_ros.io.table import format_seconds, parse_nanoseconds, parse_numbers, parse_seconds, read_table
from mcs_relpose_ros.io.text import PathLike, naming, parse_number, read_lines

_EUROC_COLUMNS = ("timestamp", "p_rs_r_x", "p_rs_r_y", "p_rs_r_z", "q_rs_w", "q_rs_x", "q_rs_y", "q_rs_z")
_ROW = np.dtype([("stamp", np.int64), ("pose", np.float64, (4, 4))])
_NANOSECONDS_FROM = 1e11
"""As seconds, a stamp this large would be in the year 5138."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses of a body in a fixed frame, in time order."""

    stamps: np.ndarray
    """(n,) int64 nanoseconds."""
    poses: np.ndarray
    """(n, 4, 4)."""
    timed: bool = True
    """False for a KITTI pose file, whose stamps only count the frames."""

    def __len__(self) -> int:
        return len(self.stamps)


def tum_line(stamp: int, pose: np.ndarray) -> str:
    """`seconds x y z qx qy qz qw` and a line end, with the stamp exact to the nanosecond."""
    values = (*pose[:3, 3], *rotation_to_quaternion(pose[:3, :3]))
    return " ".join([format_seconds(stamp), *(f"{value:.9f}" for value in values)]) + "\n"


def read_trajectory(path: PathLike) -> Trajectory:
    """Read a TUM file, EuRoC's ground-truth CSV or a KITTI pose file, told apart by their contents."""
    path = Path(path)
    first = next(read_table(path, list, _EUROC_COLUMNS))
    with naming(path):
        if len(first) == 12 and _is_kitti_pose(first):
            poses = np.array(list(read_table(path, _kitti_pose)))
            return Trajectory(np.arange(len(poses)) * 10**9, poses, timed=False)
        if len(first) < 8:
            raise InputError(f"has {len(first)} columns; a trajectory has 8 (TUM), 8 or more (EuRoC) or 12 (KITTI)")
        header = next((line.lower() for line in read_lines(path) if line.strip()), "")
        euroc = "q_rs_w" in header or "ns]" in header or "(ns)" in header or parse_number(first[0]) > _NANOSECONDS_FROM
        rows = np.fromiter(read_table(path, _euroc_row if euroc else _tum_row, _EUROC_COLUMNS), _ROW)
    stamps, order = np.unique(rows["stamp"], return_index=True)
    return Trajectory(stamps, rows["pose"] if np.array_equal(stamps, rows["stamp"]) else rows["pose"][order])


def _is_kitti_pose(fields: list[str]) -> bool:
    return abs(parse_number(fields[0])) < 1.01


def _kitti_pose(fields: list[str]) -> np.ndarray:
    matrix = np.reshape(parse_numbers(fields, 12), (3, 4))
    return make_pose(checked_rotation(matrix[:, :3], "the left 3x3 of the pose"), matrix[:, 3])


def _tum_row(fields: list[str]) -> tuple[int, np.ndarray]:
    if len(fields) > 8:
        raise InputError(f"a TUM row has 8 values (seconds x y z qx qy qz qw), not {len(fields)}")
    values = parse_numbers(fields[1:], 7)
    return parse_seconds(fields[0]), pose_from_quaternion(values[:3], values[3:])


def _euroc_row(fields: list[str]) -> tuple[int, np.ndarray]:
    x, y, z, qw, qx, qy, qz = parse_numbers(fields[1:], 7)
    return parse_nanoseconds(fields[0]), pose_from_quaternion([x, y, z], [qx, qy, qz, qw])


def pose_from_quaternion(position: list[float], xyzw: list[float]) -> np.ndarray:
    length = sum(value * value for value in xyzw) ** 0.5
    if not abs(length - 1) < 0.02:
        raise InputError(f"the quaternion has the length {length:.3g}, not 1")
    return make_pose(quaternion_to_rotation(xyzw), position)
