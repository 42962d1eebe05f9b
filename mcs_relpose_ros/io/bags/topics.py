"""Finds a bag's image and IMU topics where that is unambiguous, and lists them where it is not."""

import logging
import re
from collections.abc import Sequence

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io.bags.reader import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE, IMU, Bag, full_name
from mcs_relpose_ros.io.text import suggest

logger = logging.getLogger(__name__)


def _base(topic: str) -> str:
    return topic.removesuffix("/compressed")


def camera_topics(bag: Bag) -> list[str]:
    """The image topics but for depth, and for compressed copies of raw ones."""
    topics = bag.topics(IMAGE, COMPRESSED_IMAGE)
    cameras = [topic for topic in topics if not re.search("depth|disparity", topic.lower())]
    return [topic for topic in cameras if topic == _base(topic) or _base(topic) not in topics]


def ambiguous(bag: Bag, problem: str) -> InputError:
    topics = bag.topics(IMAGE, COMPRESSED_IMAGE)
    if not topics:
        return InputError(f"has no images; its topics are {', '.join(sorted(bag.kinds)) or 'none'}")
    listing = ", ".join(f"{topic} ({bag.counts[topic]} images)" for topic in topics)
    return InputError(f"{problem}; give the topics in the cameras' order, out of {listing}")


def _recorded(bag: Bag, topic: str) -> str | None:
    """`topic` as the bag has it, raw or compressed."""
    name = full_name(topic)
    forms = (name, _base(name), f"{name}/compressed")
    return next((form for form in forms if bag.kinds.get(form) in (IMAGE, COMPRESSED_IMAGE)), None)


def given_topics(bag: Bag, topics: Sequence[str]) -> list[str]:
    found = []
    for topic in topics:
        name = _recorded(bag, topic)
        if name is None or name in found:
            raise ambiguous(bag, f"{topic} is given twice" if name else f"has no images on {topic}")
        found.append(name)
    return found


def image_topics(bag: Bag, rig: Rig) -> list[str]:
    """A topic for each camera: the calibration's, those with the cameras' names, or those with an evident order."""
    named = [topic for camera in rig.cameras if (topic := _recorded(bag, camera.topic))]
    if len(set(named)) == len(rig):
        return named
    candidates = camera_topics(bag)
    by_name = [[topic for topic in candidates if camera.name in topic.split("/")[1:]] for camera in rig.cameras]
    if all(len(matches) == 1 for matches in by_name) and len({matches[0] for matches in by_name}) == len(rig):
        return [matches[0] for matches in by_name]
    # Names that differ only in a number, or in left and right, sort into the order of a calibration.
    families: dict[str, list[str]] = {}
    for topic in candidates:
        families.setdefault(re.sub(r"\d+|left|right", "*", _base(topic).lower()), []).append(topic)
    fitting = [family for family in families.values() if len(family) == len(rig)]
    if len(fitting) != 1 or named:
        raise ambiguous(bag, f"cannot tell which topics belong to the calibration's {len(rig)} cameras")
    # A user may have listed the right camera's file first.
    backwards = "right" in rig.cameras[0].name.lower() and "left" in rig.cameras[-1].name.lower()
    return fitting[0][::-1] if backwards else fitting[0]


def info_topic(bag: Bag, image_topic: str) -> str | None:
    """The CameraInfo beside an image topic, as image_transport names it, or below it."""
    base = _base(image_topic)
    names = (f"{base.rpartition('/')[0]}/camera_info", f"{base}/camera_info")
    return next((name for name in names if bag.kinds.get(name) == CAMERA_INFO), None)


def imu_topic_of(bag: Bag, given: str | None, preferred: str = "") -> str:
    """The IMU's topic, or nothing."""
    topics = bag.topics(IMU)
    if given and full_name(given) not in topics:
        hint = suggest(given, topics) or f"; its IMU topics are {', '.join(topics) or 'none'}"
        raise InputError(f"has no IMU messages on {given}{hint}")
    if given is not None:
        return given and full_name(given)
    if full_name(preferred) in topics:
        return full_name(preferred)
    if len(topics) > 1:
        logger.warning("%s: using no IMU, since there are several; choose one of %s", bag.path, ", ".join(topics))
    return topics[0] if len(topics) == 1 else ""
