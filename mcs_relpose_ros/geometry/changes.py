"""What a refined calibration changed, in words for the user."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from mcs_relpose_ros.geometry.poses import rotation_angle
from mcs_relpose_ros.geometry.rig import Rig

LARGE_TURN, LARGE_FOCAL, LARGE_SHIFT = math.radians(0.25), 0.01, 0.005
LARGE_IMU_TURN, LARGE_IMU_SHIFT = math.radians(3.0), 0.02
LARGE_WHEEL_SCALE, LARGE_WHEEL_SHIFT, LARGE_HEIGHT = 0.02, 0.05, 0.05


class Change(NamedTuple):
    sensor: str
    text: str
    large: bool
    """Beyond what a good calibration leaves: worth saving, or calibrating again."""


def changes(given: Rig, refined: Rig) -> list[Change]:
    """One entry for each camera, and one each for the IMU, the wheels and the ground if anything was learnt of them."""
    return [change for part in (_cameras, _imu, _wheels, _ground) for change in part(given, refined)]


def _cameras(given: Rig, refined: Rig) -> Iterator[Change]:
    for index, (old, new) in enumerate(zip(given.cameras, refined.cameras, strict=True)):
        turn = rotation_angle(old.T_body_camera[:3, :3].T @ new.T_body_camera[:3, :3])
        focal, shift = new.intrinsics[0] / old.intrinsics[0] - 1, new.time_shift - old.time_shift
        text = f"turned {math.degrees(turn):.3f} deg, focal length {_signed(100 * focal, 2)} %"
        text += f", time {_signed(1e3 * shift, 1)} ms"
        if readout := new.readout - old.readout:
            text += f", readout {_signed(1e3 * readout, 1)} ms"
        large = turn > LARGE_TURN or abs(focal) > LARGE_FOCAL or max(abs(shift), abs(readout)) > LARGE_SHIFT
        yield Change(old.name or f"camera {index}", text, large)


def _imu(given: Rig, refined: Rig) -> Iterator[Change]:
    shift = refined.imu_time_shift - given.imu_time_shift
    if refined.R_body_imu is not None and given.R_body_imu is not None:
        turn = rotation_angle(given.R_body_imu.T @ refined.R_body_imu)
        if turn > 1e-9 or shift:
            text = f"turned {math.degrees(turn):.2f} deg, time {1e3 * shift:+.1f} ms"
            yield Change("IMU", text, turn > LARGE_IMU_TURN or abs(shift) > LARGE_IMU_SHIFT)
    elif refined.R_body_imu is not None or shift:
        mount = "mount unknown" if refined.R_body_imu is None else "mount learnt"
        yield Change("IMU", f"{mount}, time {1e3 * shift:+.1f} ms", abs(shift) > LARGE_IMU_SHIFT)


def _wheels(given: Rig, refined: Rig) -> Iterator[Change]:
    scale, shift = refined.wheel_scale / given.wheel_scale - 1, refined.wheel_time_shift - given.wheel_time_shift
    if scale or shift:
        text = f"scale {_signed(100 * scale, 2)} %, time {_signed(1e3 * shift, 1)} ms"
        yield Change("wheels", text, abs(scale) > LARGE_WHEEL_SCALE or abs(shift) > LARGE_WHEEL_SHIFT)


def _ground(given: Rig, refined: Rig) -> Iterator[Change]:
    old, new = given.camera_height, refined.camera_height
    if new and new != old:
        text = f"camera height {new:.3f} m, " + (f"not {old:.3f}" if old else "learnt")
        yield Change("ground", text, bool(old) and abs(new / old - 1) > LARGE_HEIGHT)


def _signed(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:+.{digits}f}"  # adding zero drops the sign of a negative zero
