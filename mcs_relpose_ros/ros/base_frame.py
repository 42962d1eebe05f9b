"""From the calibration's body frame to the robot's base frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose, quaternion_to_rotation, skew
from mcs_relpose_ros.odometry.estimate import Estimate

T_FORWARD_OPTICAL = make_pose([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], [0, 0, 0])
"""A camera's optical frame (z forward, y down) in a frame at the same place with x forward and z up."""


def offset_pose(values: Sequence[float]) -> np.ndarray:
    """The pose written as x y z roll pitch yaw, as in URDF, or as x y z qx qy qz qw."""
    if len(values) == 7:
        return make_pose(quaternion_to_rotation(values[3:]), values[:3])
    roll, pitch, yaw = np.diag(values[3:])
    return make_pose(exp_so3(yaw) @ exp_so3(pitch) @ exp_so3(roll), values[:3])


def placements(rig: Rig, T_base_body: np.ndarray) -> Iterator[str]:
    """For each camera, the figures in which a transform that was read backwards shows."""
    for camera, baseline in zip(rig.cameras, rig.baselines[0], strict=True):
        T = T_base_body @ camera.T_body_camera
        place, view = (", ".join(f"{round(value, 2) + 0:g}" for value in T[:3, column]) for column in (3, 2))
        apart = f", {baseline:.3f} m from the first camera" if baseline else ""
        yield f"{camera.model} {camera.width}x{camera.height} at ({place}) m in the base frame, facing ({view}){apart}"


def in_base_frame(estimate: Estimate, T_base_body: np.ndarray) -> Estimate:
    """The same motion, of the base frame. The odom frame becomes where the base frame started."""
    T_body_base = inverse(T_base_body)
    R_base_body, lever = T_base_body[:3, :3], T_body_base[:3, 3]

    def jacobian(arm: np.ndarray) -> np.ndarray:
        """A small turn of the body moves the base's origin, which lies at `arm` from it, by turn x arm."""
        J = np.zeros((6, 6))
        J[:3, :3] = J[3:, 3:] = R_base_body
        J[:3, 3:] = -R_base_body @ skew(arm)
        return J

    def propagated(J: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        result = J @ covariance @ J.T
        return (result + result.T) / 2

    J_twist = jacobian(lever)
    return replace(
        estimate,
        T_odom_body=T_base_body @ estimate.T_odom_body @ T_body_base,
        pose_covariance=propagated(jacobian(estimate.T_odom_body[:3, :3] @ lever), estimate.pose_covariance),
        T_previous_body=T_base_body @ estimate.T_previous_body @ T_body_base,
        relative_covariance=propagated(
            jacobian(estimate.T_previous_body[:3, :3] @ lever), estimate.relative_covariance
        ),
        twist=J_twist @ estimate.twist,
        twist_covariance=propagated(J_twist, estimate.twist_covariance),
    )
