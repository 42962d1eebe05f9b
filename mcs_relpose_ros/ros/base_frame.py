"""From the calibration's body frame to the robot's base frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose, quaternion_to_rotation

T_FORWARD_OPTICAL = make_pose([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], [0, 0, 0])
"""A camera's optical frame (z forward, y down) in a frame at the same place with x forward and z up."""


def offset_pose(values: Sequence[float]) -> np.ndarray:
    """The pose written as x y z roll pitch yaw, as in URDF, or as x y z qx qy qz qw."""
    if len(values) == 7:
        return make_pose(quaternion_to_rotation(values[3:]), values[:3])
    roll, pitch, yaw = np.diag(values[3:])
    return make_pose(exp_so3(yaw) @ exp_so3(pitch) @ exp_so3(roll), values[:3])


def place_of(T: np.ndarray, column: int = 3) -> str:
    """A pose's position, or one of its axes, for the log."""
    return "(" + ", ".join(f"{round(value, 2) + 0:g}" for value in T[:3, column]) + ")"


def placements(rig: Rig) -> Iterator[str]:
    """For each camera of a rig in the base frame, the figures in which a transform that was read backwards shows."""
    for camera, baseline in zip(rig.cameras, rig.baselines[0], strict=True):
        place, view = place_of(camera.T_body_camera), place_of(camera.T_body_camera, 2)
        apart = f", {baseline:.3f} m from the first camera" if baseline else ""
        yield f"{camera.model} {camera.width}x{camera.height} at {place} m in the base frame, facing {view}{apart}"


def with_body_at(rig: Rig, T_new_body: np.ndarray) -> Rig:
    """The same rig, described in another body frame."""
    if np.array_equal(T_new_body, np.eye(4)):
        return rig
    R, position = rig.R_body_imu, rig.imu_position
    if rig.body == "imu":
        R, position = np.eye(3) if R is None else R, np.zeros(3) if position is None else position
    return replace(
        rig,
        cameras=[replace(camera, T_body_camera=T_new_body @ camera.T_body_camera) for camera in rig.cameras],
        body="body",
        R_body_imu=None if R is None else T_new_body[:3, :3] @ R,
        imu_position=None if position is None else T_new_body[:3, :3] @ position + T_new_body[:3, 3],
        T_body_wheels=None if rig.T_body_wheels is None else T_new_body @ rig.T_body_wheels,
    )
