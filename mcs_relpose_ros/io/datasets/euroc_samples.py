"""The tables of a EuRoC folder's IMU and wheels. One that cannot be read costs only its sensor."""

import logging
import math
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.dataset import Gyro, Wheels, measured_acceleration
from mcs_relpose_ros.io.datasets.stamping import recorded_order
from mcs_relpose_ros.io.table import parse_nanoseconds, parse_numbers, read_table
from mcs_relpose_ros.io.text import find, parse_number

logger = logging.getLogger(__name__)

_IMU_COLUMNS = ("timestamp", "w_rs_s_x", "w_rs_s_y", "w_rs_s_z", "a_rs_s_x", "a_rs_s_y", "a_rs_s_z")
_WHEEL_COLUMNS = ("timestamp", "speed")
_YAW_RATE, _LATERAL = r"yaw\W?_?(rate|vel\w*)|omega\w*|w_?z|angular\w*|turn_?rate", r"lateral\w*|v_?y"

Row = tuple[int, list[float]]


@dataclass(frozen=True)
class Samples:
    """In the order of recording."""

    stamps: Sequence[int] = ()
    values: np.ndarray = field(default_factory=lambda: np.empty(0))


def read_imu(root: Path) -> Samples:
    path = find(root, "imu0", "data.csv")
    widths = set[int]()

    def row(fields: list[str]) -> Row:
        widths.add(len(fields))
        return _imu_row(fields)

    samples = _read(path, "IMU", read_table(path, row, _IMU_COLUMNS, skip_bad=True, required=4))
    if samples.stamps and 4 < max(widths) < len(_IMU_COLUMNS):
        logger.warning("%s: has %d columns, but accelerations need 7; using the rates alone", path, max(widths))
    return samples


def read_wheels(root: Path) -> Samples:
    path = find(root, "wheels0", "data.csv")
    return _read(
        path, "wheels", read_table(path, _wheel_row, _WHEEL_COLUMNS, skip_bad=True, optional=(_YAW_RATE, _LATERAL))
    )


def gyro_samples(samples: Samples, times: np.ndarray) -> Iterator[Gyro]:
    for time, row in _by_time(samples, times):
        yield Gyro(time, np.array(row[:3]), measured_acceleration(row[3:]))


def wheel_samples(samples: Samples, times: np.ndarray) -> Iterator[Wheels]:
    for time, (speed, *others) in _by_time(samples, times):
        yield Wheels(time, speed, *(None if math.isnan(value) else value for value in others))


def _by_time(samples: Samples, times: np.ndarray) -> Iterator[Row]:
    for time, index in zip(*np.unique(times, return_index=True), strict=True):
        yield int(time), samples.values[index].tolist()


def _read(path: Path, sensor: str, table: Iterable[Row]) -> Samples:
    if not path.exists():
        return Samples()
    stamps, readings = array("q"), array("d")
    try:
        for stamp, values in table:
            stamps.append(stamp)
            readings.extend(values)
        if len(stamps) > 1 and min(stamps) == max(stamps):
            raise InputError(f"{path}: the stamps are all {'the same' if stamps[0] else 'zero'}")
    except InputError as error:
        logger.warning("%s; carrying on without the %s", error, sensor)
        return Samples()
    # Samples may share a stamp, so only a whole row that comes again is a duplicate. Its bits are compared, for NaN.
    rows = np.column_stack([stamps, np.frombuffer(readings, np.int64).reshape(len(stamps), -1)])
    if (np.diff(rows[:, 0]) <= 0).any():
        rows = rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
        rows = rows[recorded_order(rows[:, 0])]
    return Samples(array("q", rows[:, 0].tobytes()), np.ascontiguousarray(rows[:, 1:]).view(np.float64))


def _imu_row(fields: list[str]) -> Row:
    values = parse_numbers(fields[1:], 6) if len(fields) > 6 else [*parse_numbers(fields[1:], 3), 0.0, 0.0, 0.0]
    return parse_nanoseconds(fields[0]), values


def _wheel_row(fields: list[str]) -> Row:
    others = [parse_number(text) if text else math.nan for text in (*fields[2:], "", "")[:2]]
    return parse_nanoseconds(fields[0]), [*parse_numbers(fields[1:], 1), *others]
