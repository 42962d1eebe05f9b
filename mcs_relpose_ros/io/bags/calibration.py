"""The rig that a bag describes itself, in CameraInfo and /tf_static."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io.bags.reader import TF, Bag
from mcs_relpose_ros.io.bags.topics import ambiguous, camera_topics, given_topics, imu_topic_of, info_topic
from mcs_relpose_ros.io.camera_info import rig_from_camera_info
from mcs_relpose_ros.io.messages import pose_of
from mcs_relpose_ros.io.text import naming

_BASE_FRAME = "base_link"


def read_rig(bag: Bag, topics: Sequence[str] = (), imu_topic: str | None = None) -> Rig:
    """The body is base_link if the static transforms lead there, else the first camera."""
    topics = given_topics(bag, topics) or _calibrated_topics(bag)
    info_topics = []
    for topic in topics:
        if not (name := info_topic(bag, topic)):
            raise InputError(f"has no CameraInfo for {topic}; give a calibration")
        info_topics.append(name)
    imu_topic = imu_topic_of(bag, imu_topic)
    first = _first_messages(bag, {*info_topics, imu_topic} - {""})
    infos = [first[name] for name in info_topics]
    frames = [info.header.frame_id for info in infos]
    tree = _StaticTransforms(bag)
    base = _BASE_FRAME if tree.lookup(_BASE_FRAME, frames[0]) is not None else frames[0]
    poses = [pose for frame in frames if (pose := tree.lookup(base, frame)) is not None]
    placed = len(poses) == len(frames)
    body = "body" if base == _BASE_FRAME else "camera"
    rig = rig_from_camera_info(infos, topics, poses if placed else None, body)
    T_body_imu = tree.lookup(base, first[imu_topic].header.frame_id) if placed and imu_topic else None
    return replace(rig, imu_topic=imu_topic, R_body_imu=None if T_body_imu is None else T_body_imu[:3, :3])


def _calibrated_topics(bag: Bag) -> list[str]:
    candidates = camera_topics(bag)
    infos = {topic: name for topic in candidates if (name := info_topic(bag, topic))}
    if candidates and not infos:
        raise InputError(f"has no CameraInfo for {', '.join(candidates)}; give a calibration")
    if not infos or len(set(infos.values())) < len(infos):
        raise ambiguous(bag, "has several image topics for one camera")
    return list(infos)


def _first_messages(bag: Bag, topics: set[str]) -> dict[str, Any]:
    first: dict[str, Any] = {}
    for topic, message in bag.messages(topics):
        first.setdefault(topic, message)
        if len(first) == len(topics):
            return first
    raise InputError(f"has no readable message on {', '.join(sorted(topics - set(first)))}")


class _StaticTransforms:
    def __init__(self, bag: Bag) -> None:
        self._parents: dict[str, tuple[str, np.ndarray]] = {}
        for topic, message in bag.messages([topic for topic in bag.topics(TF) if topic.endswith("/tf_static")]):
            for edge in message.transforms:
                with naming(f"{topic}: {edge.child_frame_id}"):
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
        raise InputError(f"the static transforms form a loop through {frame}")
