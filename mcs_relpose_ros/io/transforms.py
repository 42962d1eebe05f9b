"""A tree of fixed transforms, for reading TF where tf2 is not at hand."""

from typing import Any

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io.messages import pose_of
from mcs_relpose_ros.io.text import naming


class TransformTree:
    """Keeps the latest transform of each frame. A leading slash, as in ROS 1, is not part of a frame's name."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, np.ndarray]] = {}

    def add(self, message: Any) -> None:
        """Take a tf2_msgs/TFMessage."""
        for edge in message.transforms:
            with naming(f"the transform of {edge.child_frame_id}"):
                self._parents[edge.child_frame_id.lstrip("/")] = edge.header.frame_id, pose_of(edge.transform)

    def lookup(self, target: str, source: str) -> np.ndarray | None:
        """T_target_source, if the two are in one tree."""
        (root, T_root_target), (other, T_root_source) = self._from_root(target), self._from_root(source)
        return inverse(T_root_target) @ T_root_source if root == other else None

    def _from_root(self, frame: str) -> tuple[str, np.ndarray]:
        pose = np.eye(4)
        for _ in range(len(self._parents) + 1):
            frame = frame.lstrip("/")
            if frame not in self._parents:
                return frame, pose
            frame, step = self._parents[frame]
            pose = step @ pose
        raise InputError(f"the transforms form a loop through {frame}")
