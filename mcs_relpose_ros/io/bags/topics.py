"""Finds a bag's image, IMU and wheel topics where that is unambiguous, and lists them where it is not."""

import logging
import re
from collections.abc import Sequence
from typing import Any

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.bags.reader import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE, IMU, TWISTS, Bag, full_name
from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.io.images import VIDEO_REMEDY
from mcs_relpose_ros.io.messages import acceleration_of, imu_sample
from mcs_relpose_ros.io.ordering import in_evident_order, is_depth, with_names
from mcs_relpose_ros.io.split_imu import accelerometer_beside
from mcs_relpose_ros.io.text import suggest

logger = logging.getLogger(__name__)

_TRANSPORTS = ("", "/compressed", "/zstd")
"""The forms in which image_transport offers one camera's images, the best first."""
_WHEEL_NAMES = ("wheel|encoder", "_cont(roller)?/odom(etry)?$", "^/odom$")
"""The surest first. ros2_control's drives publish under their controller's name."""
_VIDEO_TYPES = "FFMPEGPacket$|CompressedVideo$|^theora"
_GLANCE = 20


def _base(topic: str) -> str:
    return re.sub(f"({'|'.join(_TRANSPORTS[1:])})$", "", topic)


def camera_topics(bag: Bag) -> list[str]:
    """The image topics but for depth, each camera's in its best form."""
    topics = bag.topics(IMAGE, COMPRESSED_IMAGE)
    return [topic for topic in topics if not is_depth(topic) and _recorded(bag, _base(topic)) == topic]


def ambiguous(bag: Bag, problem: str) -> InputError:
    topics = bag.topics(IMAGE, COMPRESSED_IMAGE)
    if not topics and (videos := [name for name, kind in bag.kinds.items() if re.search(_VIDEO_TYPES, kind)]):
        return InputError(f"{', '.join(videos)}: video such as H.264 is not read; {VIDEO_REMEDY}")
    if not topics:
        return InputError(f"has no images; its topics are {', '.join(sorted(bag.kinds)) or 'none'}")
    listing = ", ".join(f"{topic} ({bag.counts[topic]} images)" for topic in topics)
    return InputError(f"{problem}; give the topics in the cameras' order, out of {listing}")


def _recorded(bag: Bag, topic: str) -> str | None:
    """`topic` as the bag has it, raw or compressed."""
    name = full_name(topic)
    forms = (name, *(_base(name) + transport for transport in _TRANSPORTS))
    return next((form for form in forms if bag.kinds.get(form) in (IMAGE, COMPRESSED_IMAGE)), None)


def given_topics(bag: Bag, topics: Sequence[str]) -> list[str]:
    found = []
    for topic in topics:
        name = _recorded(bag, topic)
        if name is None or name in found:
            raise ambiguous(bag, f"{topic} is given twice" if name else f"has no images on {topic}")
        found.append(name)
    return found


def image_topics(bag: Bag, cameras: Sequence[str], topics: Sequence[str] = ()) -> list[str]:
    """The calibration's `topics`, those with the names of its `cameras`, or those with an evident order.

    A single topic carries the images of all.
    """
    named = list(dict.fromkeys(name for topic in topics if (name := _recorded(bag, topic))))
    if named and len(named) == len(set(topics)) in (1, len(cameras)):
        return named
    candidates = camera_topics(bag)
    found = with_names(candidates, cameras)
    if not found and not named:
        found = candidates if len(candidates) == 1 else in_evident_order(candidates, cameras)
    if not found:
        raise ambiguous(bag, f"cannot tell which topics belong to the calibration's {len(cameras)} cameras")
    return found


def info_topic(bag: Bag, image_topic: str) -> str | None:
    """The CameraInfo beside an image topic, as image_transport names it, or below it."""
    base = _base(image_topic)
    names = (f"{base.rpartition('/')[0]}/camera_info", f"{base}/camera_info")
    return next((name for name in names if bag.kinds.get(name) == CAMERA_INFO), None)


def imu_topics_of(bag: Bag, given: str | None, preferred: str = "") -> tuple[str, str]:
    """The IMU's topic, and its accelerometer's if that has one of its own. Either may be nothing."""
    topics = bag.topics(IMU)
    if given and full_name(given) not in topics:
        hint = suggest(given, topics) or f"; its IMU topics are {', '.join(topics) or 'none'}"
        raise InputError(f"has no IMU messages on {given}{hint}")
    if given == "" or len(topics) < 2:
        return "" if given == "" or not topics else topics[0], ""
    turning, pushed = zip(*(_measures(bag.first(topic, _GLANCE)) for topic in topics), strict=True)
    whole = [topic for topic, *has in zip(topics, turning, pushed, strict=True) if all(has)]
    accelerometers = [topic for topic, *has in zip(topics, turning, pushed, strict=True) if has == [False, True]]
    gyros = [topic for topic in topics if topic not in whole + accelerometers]
    chosen = full_name(given or preferred)
    if chosen in accelerometers and len(gyros) == 1:
        return gyros[0], chosen
    if chosen not in topics:
        # A driver that also sends the two together has done the merging.
        candidates = whole if whole and accelerometers else whole + gyros
        if len(candidates) != 1:
            logger.warning("%s: using no IMU, since there are several; choose one of %s", bag.path, ", ".join(topics))
            return "", ""
        chosen = candidates[0]
    beside = [topic for topic in accelerometers if topic == accelerometer_beside(chosen)] or accelerometers
    return chosen, beside[0] if chosen in gyros and len(beside) == 1 else ""


def _measures(messages: Sequence[Any]) -> tuple[bool, bool]:
    """Whether these IMU messages tell of turns, and of accelerations."""
    samples = map(imu_sample, messages)
    turning = any(sample and (not isinstance(sample, Gyro) or sample.rate.any()) for sample in samples)
    return turning, any(acceleration_of(message) is not None for message in messages)


def wheel_topic_of(bag: Bag, given: str | None) -> str:
    """The wheels' topic, or nothing. Commands, truths and other odometries have the same types, so the name decides."""
    topics = bag.topics(*TWISTS)
    if given and full_name(given) not in topics:
        if kind := bag.kinds.get(full_name(given)):
            raise InputError(f"{given} carries {kind}, but wheels need one of {', '.join(TWISTS)}")
        hint = suggest(given, topics) or f"; its topics with a twist are {', '.join(topics) or 'none'}"
        raise InputError(f"has no wheel odometry on {given}{hint}")
    if given is not None:
        return given and full_name(given)
    measured = [topic for topic in topics if not re.search("cmd|command|reference|truth|filtered", topic.lower())]
    for pattern in _WHEEL_NAMES:
        found = [topic for topic in measured if re.search(pattern, topic.lower())]
        if len(found) > 1:
            logger.warning("%s: using no wheels, since there are several; choose one of %s", bag.path, ", ".join(found))
        if found:
            return found[0] if len(found) == 1 else ""
    return ""
