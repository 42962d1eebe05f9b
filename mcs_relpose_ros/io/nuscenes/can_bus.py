"""nuScenes' CAN bus expansion: the IMU and the wheels. Most scenes have it, if it was downloaded."""

import logging
import math
from collections.abc import Callable
from pathlib import Path

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.dataset import Gyro, Sample, Wheels, measured_acceleration
from mcs_relpose_ros.io.nuscenes.tables import Row, read_rows

logger = logging.getLogger(__name__)

_WHEEL_RADIUS = 0.305
"""Metres, of the Renault Zoe that recorded all scenes."""


def wheels_file(root: Path, scene: str) -> Path:
    return root / "can_bus" / f"{scene}_zoe_veh_info.json"


def read_wheels(root: Path, scene: str) -> list[Wheels]:
    """The mean of the rear wheels is the speed of the car's frame, which lies between them."""

    def parse(row: Row) -> Wheels:
        rpm = (row.number("RL_wheel_speed") + row.number("RR_wheel_speed")) / 2
        return Wheels(row.stamp("utime"), rpm * 2 * math.pi * _WHEEL_RADIUS / 60)

    return _read(wheels_file(root, scene), parse, "wheels")


def read_imu(root: Path, scene: str) -> list[Gyro]:
    def parse(row: Row) -> Gyro:
        acceleration = measured_acceleration(row.numbers("linear_accel", 3).tolist())
        return Gyro(row.stamp("utime"), row.numbers("rotation_rate", 3), acceleration)

    return _read(root / "can_bus" / f"{scene}_ms_imu.json", parse, "IMU")


def _read(path: Path, parse: Callable[[Row], Sample], sensor: str) -> list[Sample]:
    try:
        samples = {sample.stamp: sample for sample in read_rows(path, parse, skip_bad=True)} if path.exists() else {}
    except InputError as error:
        logger.warning("%s; carrying on without the %s", error, sensor)
        return []
    return [samples[stamp] for stamp in sorted(samples)]
