"""Holds the height, the roll and the pitch of a rig on a flat floor."""

from dataclasses import replace

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import between, exp_so3, log_so3, make_pose
from mcs_relpose_ros.reporting.estimate import Estimate

NOMINAL = (
    1e-4  # the weight of the vertical that the rig suggests, against the squares of the angles that the path shows
)


class Planar:
    """The floor's normal is the axis of the body that every step turns about, and none moves along."""

    def __init__(self, rig: Rig) -> None:
        up = -sum(camera.T_body_camera[:3, 1] for camera in rig.cameras)
        nominal = np.eye(3)[np.abs(up).argmax()] if rig.T_body_wheels is None else rig.T_body_wheels[:3, 2]
        self.up, self._spread = nominal, NOMINAL * (np.eye(3) - np.outer(nominal, nominal))
        self._pose = np.eye(4)

    def add(self, estimate: Estimate, inverse_range: float) -> Estimate:
        pose, seconds = estimate.T_odom_body, 1e-9 * (estimate.stamp - estimate.previous_stamp)
        way, turn = estimate.twist.reshape(2, 3) * seconds * (estimate.status == "tracking")
        self._spread += np.outer(way, way) * inverse_range**2 + turn @ turn * np.eye(3) - np.outer(turn, turn)
        if estimate.level:
            self._spread += NOMINAL * 100 * (np.eye(3) - np.outer(pose[2, :3], pose[2, :3]))
        normal = np.linalg.eigh(self._spread)[1][:, 0]
        self.up = up = normal * np.copysign(1, normal @ (pose[2, :3] if estimate.level else self.up))
        vertical = np.eye(3)[2] if estimate.level else up
        axis, cosine = np.cross(pose[:3, :3] @ up, vertical), vertical @ pose[:3, :3] @ up
        sine = np.linalg.norm(axis)
        R = exp_so3(axis * np.arctan2(sine, cosine) / (sine + 1e-12)) @ pose[:3, :3]
        flat, before = make_pose(R, pose[:3, 3] - vertical * (vertical @ pose[:3, 3])), self._pose
        self._pose = flat
        # If the floor is not flat after all, the covariance says so.
        dropped = np.r_[pose[:3, 3] - flat[:3, 3], log_so3(pose[:3, :3] @ R.T)]
        keep = np.kron(np.diag([1, 0]), np.eye(3) - np.outer(up, up)) + np.kron(np.diag([0, 1]), np.outer(up, up))
        covariance = estimate.pose_covariance + np.outer(dropped, dropped)
        return replace(
            estimate,
            T_odom_body=flat.copy(),
            pose_covariance=covariance,
            T_map_body=flat.copy(),
            map_covariance=covariance,
            T_previous_body=between(before, flat) if seconds else np.eye(4),
            twist=keep @ estimate.twist,
            velocity=keep @ estimate.velocity,
        )
