"""Publishes what a bag says about its rig, once and latched, for a node that has no calibration file."""

from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, RegionOfInterest
from tf2_msgs.msg import TFMessage

from mcs_relpose_ros.io.bags.reader import TF, Bag
from mcs_relpose_ros.io.bags.topics import info_topic
from mcs_relpose_ros.io.messages import pose_of, stamp_of, twist_frame
from mcs_relpose_ros.ros.conversions import header, transform_message

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def publish_static_transforms(node: Node, bag: Bag) -> None:
    topics = [topic for topic in bag.topics(TF) if topic.endswith("/tf_static")]
    # ROS 1 allowed a leading slash in a frame's name, and some recorders repeat each transform.
    edges = {
        edge.child_frame_id.lstrip("/"): edge for _, message in bag.messages(topics) for edge in message.transforms
    }
    transforms = [
        transform_message(stamp_of(edge), edge.header.frame_id.lstrip("/"), child, pose_of(edge.transform))
        for child, edge in edges.items()
    ]
    if transforms:
        node.create_publisher(TFMessage, "/tf_static", _LATCHED).publish(TFMessage(transforms=transforms))


def recorded_frame(bag: Bag, topic: str) -> str:
    """The frame of the topic's first measurement, by which TF places its sensor. Empty if there is none."""
    return next((twist_frame(message) for message in bag.first(topic)), "") if topic else ""


def publish_camera_info(node: Node, bag: Bag, image_topics: Sequence[str], names: Sequence[str]) -> None:
    """The first CameraInfo of each of the bag's `image_topics`, on the topics `names`."""
    for image_topic, name in zip(image_topics, names, strict=True):
        if recorded := info_topic(bag, image_topic):
            _, message = next(iter(bag.messages([recorded])))
            node.create_publisher(CameraInfo, name, _LATCHED).publish(_camera_info(message))


def _camera_info(recorded: Any) -> CameraInfo:
    def copied(source: Any, *names: str) -> dict[str, Any]:
        return {name: getattr(source, name) for name in names}

    # ROS 1 spells the matrices in capitals.
    matrices = {name: getattr(recorded, name if hasattr(recorded, name) else name.upper()).tolist() for name in "dkrp"}
    return CameraInfo(
        header=header(stamp_of(recorded), recorded.header.frame_id.lstrip("/")),
        roi=RegionOfInterest(**copied(recorded.roi, "x_offset", "y_offset", "height", "width")),
        **copied(recorded, "height", "width", "distortion_model", "binning_x", "binning_y"),
        **matrices,
    )
