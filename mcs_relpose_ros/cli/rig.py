"""Describe a calibration: models, baselines, viewing directions, overlaps, and the motions that hide the scale."""

import argparse
import json
import re
from dataclasses import asdict
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from mcs_relpose_ros.cli.console import print_table
from mcs_relpose_ros.cli.options import add_calibration_hints
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.io import load_rig
from mcs_relpose_ros.io.calibration.save import save_rig, unclaimed

_USEFUL_OVERLAP = 0.05
_FLAT = 0.05
"""Cameras count as in a line or a plane if they stray from it by less than this share of the rig's extent."""
_BODIES = {
    "body": "the calibration's own",
    "imu": "the IMU's",
    "camera": "the first camera's optical frame (x right, y down, z forward)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "a calibration file, one for each camera, or a recording that has its own"
    parser.add_argument("files", metavar="FILE", type=Path, nargs="+", help=text)
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_calibration_hints(parser)
    parser.add_argument("--image-size", metavar="WxH", type=_size, help="of one camera, for a file that leaves it open")
    parser.add_argument("--save", metavar="FILE", type=Path, help="write the calibration in this program's own format")


def _size(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\s*(\d+)\s*[x,]\s*(\d+)\s*", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size like 1280x720")
    return int(found[1]), int(found[2])


def execute(options: argparse.Namespace) -> None:
    rig = load_rig(options.files, rectified=options.rectified, unit=options.unit, image_size=options.image_size)
    if options.save:
        if unclaimed(options.save, options.files) != options.save.expanduser():
            raise InputError(f"{options.save}: is a file of your own; save under another name")
        save_rig(rig, options.save)
    if options.json:
        print(json.dumps(describe(rig), indent=2))
        return
    print(f"Body frame: {_BODIES[rig.body]}.")
    if rig.R_body_imu is not None:
        topic = f" on {rig.imu_topic}" if rig.imu_topic else ""
        print(f"IMU{topic}: rotation known, time shift {rig.imu_time_shift * 1e3:g} ms.")
    if rig.T_body_wheels is not None:
        place, forward = _vector(rig.T_body_wheels[:3, 3], 3), _vector(rig.T_body_wheels[:3, 0], 2)
        shift = rig.wheel_time_shift * 1e3
        print(f"Wheels at {place}, rolling along {forward}: scale {rig.wheel_scale:g}, time shift {shift:g} ms.")
    if rig.camera_height:
        print(f"The first camera is {rig.camera_height:g} m above the ground.")
    print()
    heading = ["camera", "model", "size", "view [deg]", "position [m]", "looks along", "topic"]
    print_table([heading, *map(_camera_row, rig.cameras)])
    if len(rig) > 1:
        print()
        heading = ["pair", "baseline [m]", "axes apart [deg]", "overlap"]
        print_table([heading, *(_pair_row(rig, i, j) for i, j in combinations(range(len(rig)), 2))])
    print("\nScale:", *(f"- {sentence}" for sentence in _scale_notes(rig)), sep="\n")


def describe(rig: Rig) -> dict[str, Any]:
    cameras = [
        {key: getattr(camera, key) for key in ("name", "topic", "model", "width", "height", "intrinsics", "distortion")}
        | {"time_shift": camera.time_shift, "readout": camera.readout}
        | {"field_of_view_deg": _field_of_view(camera), "T_body_camera": camera.T_body_camera.tolist()}
        for camera in rig.cameras
    ]
    return {
        "body": rig.body,
        "cameras": cameras,
        "baselines": rig.baselines.tolist(),
        "overlaps": rig.overlaps.tolist(),
        "R_body_imu": None if rig.R_body_imu is None else rig.R_body_imu.tolist(),
        "imu_time_shift": rig.imu_time_shift,
        "imu_topic": rig.imu_topic,
        "imu_position": None if rig.imu_position is None else rig.imu_position.tolist(),
        "imu_noise": rig.imu_noise and asdict(rig.imu_noise),
        "T_body_wheels": None if rig.T_body_wheels is None else rig.T_body_wheels.tolist(),
        "wheel_scale": rig.wheel_scale,
        "wheel_time_shift": rig.wheel_time_shift,
        "camera_height": rig.camera_height,
        "scale": _scale_notes(rig),
    }


def _vector(values: np.ndarray, decimals: int) -> str:
    return " ".join(f"{value + 0.0:+.{decimals}f}" for value in values.round(decimals))


def _camera_row(camera: Camera) -> list[str]:
    across, down = _field_of_view(camera)
    position, axis = _vector(camera.T_body_camera[:3, 3], 3), _vector(camera.T_body_camera[:3, 2], 2)
    size, view = f"{camera.width}x{camera.height}", f"{across:.0f}x{down:.0f}"
    return [camera.name, camera.model, size, view, position, axis, camera.topic or "-"]


def _pair_row(rig: Rig, i: int, j: int) -> list[str]:
    first, second = rig.cameras[i], rig.cameras[j]
    cosine = np.clip(first.T_body_camera[:3, 2] @ second.T_body_camera[:3, 2], -1, 1)
    overlap = f"{rig.overlaps[i, j]:.0%}, {rig.overlaps[j, i]:.0%}"
    return [
        f"{first.name}, {second.name}",
        f"{rig.baselines[i, j]:.4f}",
        f"{np.degrees(np.arccos(cosine)):.1f}",
        overlap,
    ]


def _field_of_view(camera: Camera) -> list[float]:
    """Degrees across and down through the principal point, as far as the model has rays."""
    angles = []
    for axis, side in enumerate((camera.width, camera.height)):
        line = np.tile(camera.intrinsics[2:], (side, 1))
        line[:, axis] = np.arange(side)
        bearings, valid = camera.unproject(line)
        angles.append(np.ptp(np.arctan2(bearings[valid, axis], bearings[valid, 2])) if valid.any() else 0.0)
    return np.degrees(angles).round(1).tolist()


def _scale_notes(rig: Rig) -> list[str]:
    """Within one camera the scale is hidden whenever all cameras move in parallel directions."""
    if len(rig) == 1:
        return ["One camera never sees it. The odometry needs two or more."]
    centres = np.array([camera.T_body_camera[:3, 3] for camera in rig.cameras])
    _, extents, axes = np.linalg.svd(centres - centres.mean(axis=0))
    dimensions = np.count_nonzero(extents > _FLAT * extents[0])
    hidden = "motion without turning"
    if dimensions == 1:
        hidden += ", and by turning about a point on the line through the cameras (concentric circles)"
    elif dimensions == 2:
        hidden += ", and by turning about an axis in the plane of the cameras"
    if (rig.overlaps - np.eye(len(rig))).max() < _USEFUL_OVERLAP:
        return [f"No views overlap, so it is seen only in turns. It is hidden by {hidden}."]
    notes = [
        "Views overlap, so it is seen in any motion while they share a scene that is near enough.",
        f"With pairs=intra, or with nothing in the overlap, it is hidden by {hidden}.",
    ]
    if dimensions == 1:
        baseline = axes[0] * np.sign(axes[0] @ (centres[-1] - centres[0]))
        notes.append(f"With pairs=inter it is hidden by motion along the baseline ({_vector(baseline, 2)}).")
    return notes
