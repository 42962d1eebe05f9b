"""The rig that a bag describes itself, in CameraInfo and /tf_static."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.io.bags.reader import TF, Bag
from mcs_relpose_ros.io.bags.topics import ambiguous, camera_topics, given_topics, imu_topics_of, info_topic
from mcs_relpose_ros.io.camera_info import rig_from_camera_info
from mcs_relpose_ros.io.messages import twist_frame
from mcs_relpose_ros.io.transforms import TransformTree

logger = logging.getLogger(__name__)

_BASE_FRAME = "base_link"


def read_rig(bag: Bag, topics: Sequence[str] = (), imu_topic: str | None = None, rectified: str = "auto") -> Rig:
    """The body is base_link if the static transforms lead there, else the first camera."""
    topics = given_topics(bag, topics) or _calibrated_topics(bag)
    info_topics = []
    for topic in topics:
        if not (name := info_topic(bag, topic)):
            raise InputError(f"has no CameraInfo for {topic}; give a calibration")
        info_topics.append(name)
    imu_topic, _ = imu_topics_of(bag, imu_topic)
    first = _first_messages(bag, {*info_topics, imu_topic} - {""})
    infos = [first[name] for name in info_topics]
    frames = [info.header.frame_id for info in infos]
    tree = _static_transforms(bag)
    base = _BASE_FRAME if tree.lookup(_BASE_FRAME, frames[0]) is not None else frames[0]
    poses = [pose for frame in frames if (pose := tree.lookup(base, frame)) is not None]
    placed = len(poses) == len(frames)
    body = "body" if base == _BASE_FRAME else "camera"
    rig = rig_from_camera_info(infos, topics, poses if placed else None, body, rectified=rectified)
    T_body_imu = tree.lookup(base, first[imu_topic].header.frame_id) if placed and imu_topic else None
    if T_body_imu is not None:
        rig = replace(rig, R_body_imu=T_body_imu[:3, :3], imu_position=T_body_imu[:3, 3])
    return replace(rig, imu_topic=imu_topic)


def place_wheels(bag: Bag, rig: Rig, wheel_topic: str) -> Rig:
    """With the frame of the wheels' twist, which TF ties to the first camera or to the IMU."""
    if rig.T_body_wheels is not None or not (messages := bag.first(wheel_topic)):
        return rig
    frame, tree, camera = twist_frame(messages[0]) or _BASE_FRAME, _static_transforms(bag), rig.cameras[0]
    anchors = [(info_topic(bag, camera.topic) or camera.topic, camera.T_body_camera)]
    if rig.imu_topic and rig.R_body_imu is not None and rig.imu_position is not None:
        anchors.append((rig.imu_topic, make_pose(rig.R_body_imu, rig.imu_position)))
    for topic, T_body_anchor in anchors:
        for message in bag.first(topic):
            if (T_anchor_wheels := tree.lookup(message.header.frame_id, frame)) is not None:
                return replace(rig, T_body_wheels=T_body_anchor @ T_anchor_wheels)
    text = "%s: /tf_static does not lead from the cameras to %s, the frame of %s, so the wheels' place is unknown"
    logger.warning(text, bag.path, frame, wheel_topic)
    return rig


def _static_transforms(bag: Bag) -> TransformTree:
    tree = TransformTree()
    for _, message in bag.messages([topic for topic in bag.topics(TF) if topic.endswith("/tf_static")]):
        tree.add(message)
    return tree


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
