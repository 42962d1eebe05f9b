"""Writes a rendered sequence in the folder layout of the EuRoC MAV dataset."""

from collections.abc import Iterable
from dataclasses import asdict
from itertools import repeat
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera
from mcs_relpose_ros.geometry.poses import make_pose, rotation_to_quaternion
from mcs_relpose_ros.io.trajectory import tum_line
from mcs_relpose_ros.simulation.sequence import RenderedSequence

# Kalibr's names for the projection and the distortion, and how many coefficients it lists before the intrinsics.
_KALIBR = {
    "pinhole": ("pinhole", "radial-tangential", 0),
    "equidistant": ("pinhole", "equidistant", 0),
    "omni": ("omni", "radial-tangential", 1),
    "double_sphere": ("ds", "none", 2),
    "eucm": ("eucm", "none", 2),
}


def write_euroc(sequence: RenderedSequence, folder: str | Path) -> None:
    """Writes images, calibration, IMU, wheels and truth under `folder`/mav0, and the truth again as groundtruth.tum.

    The layout has one clock for all sensors, so the rig's time shifts go into the stamps, and the wheels' scale
    into their speeds.
    """
    folder = Path(folder)
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; a sequence is written only into a new or empty folder")
        _write_cameras(sequence, folder / "mav0")
        _write_imu(sequence, folder / "mav0" / "imu0")
        _write_wheels(sequence, folder / "mav0" / "wheels0")
        _write_truth(sequence, folder)
    except OSError as error:
        raise InputError(f"cannot write the sequence to {folder}: {error.strerror}") from error


def _write_cameras(sequence: RenderedSequence, root: Path) -> None:
    cameras = sequence.rig.cameras
    folders = [root / f"cam{index}" for index in range(len(cameras))]
    for camera, folder in zip(cameras, folders, strict=True):
        (folder / "data").mkdir(parents=True)
        _write_sensor(folder, camera.T_body_camera, sensor_type="camera", rate_hz=float(sequence.rate), **_lens(camera))
    tables: list[list[tuple[int, str]]] = [[] for _ in cameras]
    for frame in map(sequence.frame, range(sequence.frame_count)):
        for index, (image, stamp) in enumerate(zip(frame.images, frame.stamps or repeat(frame.stamp), strict=False)):
            assert image is not None and stamp is not None
            stamp += round(1e9 * cameras[index].time_shift)
            tables[index].append((stamp, f"{stamp}.png"))
            (folders[index] / "data" / f"{stamp}.png").write_bytes(cv2.imencode(".png", image)[1].tobytes())
    for folder, rows in zip(folders, tables, strict=True):
        _write_table(folder, "filename", rows)


def _lens(camera: Camera) -> dict[str, Any]:
    projection, distortion, leading = _KALIBR[camera.model]
    coefficients = camera.distortion or (0.0, 0.0, 0.0, 0.0)
    return {
        "resolution": [camera.width, camera.height],
        "camera_model": projection,
        "intrinsics": [*coefficients[:leading], *camera.intrinsics],
        "distortion_model": "rational_polynomial" if len(coefficients) == 8 else distortion,
        "distortion_coefficients": list(coefficients[leading:]),
    }


def _write_imu(sequence: RenderedSequence, folder: Path) -> None:
    rig = sequence.rig
    shift = round(1e9 * rig.imu_time_shift)
    rows = [(s.stamp - shift, *np.ravel([s.rate, s.acceleration]).tolist()) for s in sequence.gyro_samples()]
    if rows:
        _write_table(folder, "w_RS_S_x,w_RS_S_y,w_RS_S_z,a_RS_S_x,a_RS_S_y,a_RS_S_z", rows)
        if rig.R_body_imu is not None:
            T_body_imu = make_pose(rig.R_body_imu, np.zeros(3) if rig.imu_position is None else rig.imu_position)
            _write_sensor(folder, T_body_imu, sensor_type="imu", **(asdict(rig.imu_noise) if rig.imu_noise else {}))


def _write_wheels(sequence: RenderedSequence, folder: Path) -> None:
    rig = sequence.rig
    shift = round(1e9 * rig.wheel_time_shift)
    rows = [
        (s.stamp - shift, *(rig.wheel_scale * value for value in (s.speed, s.yaw_rate, s.lateral) if value is not None))
        for s in sequence.wheel_samples()
    ]
    if rows and rig.T_body_wheels is not None:
        columns = ("speed [m s^-1]", "yaw_rate [rad s^-1]", "lateral [m s^-1]")[: len(rows[0]) - 1]
        _write_table(folder, ",".join(columns), rows)
        _write_sensor(folder, rig.T_body_wheels, sensor_type="wheels")


def _write_truth(sequence: RenderedSequence, folder: Path) -> None:
    truth = sequence.truth()
    stamped = list(zip(truth.stamps.tolist(), truth.poses, strict=True))
    _write_table(
        folder / "mav0" / "state_groundtruth_estimate0",
        "p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z",
        ((stamp, *T[:3, 3], *np.roll(rotation_to_quaternion(T[:3, :3]), 1)) for stamp, T in stamped),
    )
    (folder / "groundtruth.tum").write_text("".join(tum_line(stamp, T).rstrip() + "\n" for stamp, T in stamped))


def _write_table(folder: Path, columns: str, rows: Iterable[tuple[Any, ...]]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lines = (",".join(map(str, row)) + "\n" for row in rows)
    (folder / "data.csv").write_text(f"#timestamp [ns],{columns}\n" + "".join(lines))


def _write_sensor(folder: Path, T_body_sensor: np.ndarray, **fields: Any) -> None:
    fields["T_BS"] = {"cols": 4, "rows": 4, "data": T_body_sensor.ravel().tolist()}
    (folder / "sensor.yaml").write_text(yaml.safe_dump(fields, default_flow_style=None, sort_keys=False))
