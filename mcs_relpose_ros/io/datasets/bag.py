"""A bag as a stream of frames, with the IMU's and the wheels' samples."""

import logging
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Generic

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io import calibration
from mcs_relpose_ros.io.bags.calibration import place_wheels, read_rig
from mcs_relpose_ros.io.bags.reader import Bag
from mcs_relpose_ros.io.bags.topics import given_topics, image_topics, imu_topics_of, wheel_topic_of
from mcs_relpose_ros.io.camera_info import is_rectified
from mcs_relpose_ros.io.clock import OPENING, Clock, Timed, unwrapped
from mcs_relpose_ros.io.dataset import IMU_LEAD, Dataset, Frame, Gyro, Orientation, Sample, Wheels, imu_stamp
from mcs_relpose_ros.io.datasets.decoding import decode_frames, usual_size
from mcs_relpose_ros.io.datasets.options import Options
from mcs_relpose_ros.io.fitting import fitted, half_of
from mcs_relpose_ros.io.images import Size, message_image
from mcs_relpose_ros.io.messages import WheelDecoder, acceleration_of, imu_sample, stamp_of
from mcs_relpose_ros.io.pairing import LOOKAHEAD, Group
from mcs_relpose_ros.io.split_imu import ImuMerger
from mcs_relpose_ros.io.sync import Synchronizer
from mcs_relpose_ros.io.text import naming

logger = logging.getLogger(__name__)

_UNMATCHED_AT_START = 40
"""Images in a row without a partner, after which the cameras' stamps are looked into."""
_MAX_WAITING_SAMPLES = 20_000
_SHORTEST_PERIOD = 10**6


class _Waiting(Generic[Sample]):
    """Samples that were read ahead of the frames."""

    def __init__(self, time_shift: float) -> None:
        self.samples: deque[Sample] = deque(maxlen=_MAX_WAITING_SAMPLES)
        self._time_shift = time_shift
        self._latest: int | None = None

    def covering(self, frame: Frame) -> Iterator[Sample]:
        samples, due = self.samples, imu_stamp(frame, self._time_shift)
        while samples:
            latest = self._latest
            # Samples from after a jump of the clock must not come before the restart, which forgets them.
            at_jump = frame.clock_jumped or (latest is not None and samples[0].stamp < latest - IMU_LEAD)
            # A sample far ahead is a stray, or from before a jump, and covers nothing.
            if latest is not None and (0 if at_jump else IMU_LEAD) <= latest - due < 10**9:
                break
            self._latest = samples[0].stamp
            yield samples.popleft()


class BagDataset(Dataset):
    def __init__(self, path: Path, options: Options) -> None:
        self._bag, self._options = Bag(path), options
        if options.calibration:
            rig = self._calibrated()
        else:
            with naming(path):
                rig = read_rig(self._bag, options.hints.topics, options.imu_topic, options.hints.rectified)
        self._topics = list(dict.fromkeys(camera.topic for camera in rig.cameras))
        with naming(path):
            self.rig = fitted(rig, [self._size(topic) for topic in self._topics])
            _, self._accelerometer_topic = imu_topics_of(self._bag, rig.imu_topic)
            self.wheel_topic = wheel_topic_of(self._bag, options.wheel_topic)
            if self.wheel_topic:
                self.rig = place_wheels(self._bag, self.rig, self.wheel_topic)
        self.frame_count = max(self._bag.counts[topic] for topic in self._topics)

    def _calibrated(self) -> Rig:
        files, hints = self._options.calibration, replace(self._options.hints, image_size=self._pair_size)
        rig = calibration.read_rig(files, hints)
        with naming(self._bag.path):
            names, topics = [camera.name for camera in rig.cameras], [camera.topic for camera in rig.cameras]
            found = given_topics(self._bag, hints.topics) or image_topics(self._bag, names, topics)
            imu_topic, _ = imu_topics_of(self._bag, self._options.imu_topic, rig.imu_topic)
        if not hints.topics and hints.rectified == "auto" and any(map(is_rectified, found)):
            rig = calibration.read_rig(files, replace(hints, topics=found))  # It may hold rectified cameras too.
        return replace(calibration.with_topics(rig, found), imu_topic=imu_topic)

    def _size(self, topic: str) -> Size | None:
        with closing(self._bag.messages([topic])) as messages, naming(topic):
            return usual_size((message for _, message in messages), message_image)

    def _pair_size(self) -> Size | None:
        with naming(self._bag.path):
            topics = given_topics(self._bag, self._options.hints.topics) or image_topics(self._bag, ["left", "right"])
        size = self._size(topics[0])
        return half_of(size) if size and len(topics) == 1 else size

    def __iter__(self) -> Iterator[Frame | Gyro | Orientation]:
        imu, wheels = _Waiting[Gyro | Orientation](self.rig.imu_time_shift), _Waiting[Wheels](self.rig.wheel_time_shift)
        groups = self._groups(imu.samples, wheels.samples)
        for frame in decode_frames(self._bag.path, self.rig, groups, message_image, self._options.threads):
            yield from imu.covering(frame)
            yield replace(frame, wheels=tuple(wheels.covering(frame)))

    def _groups(self, imu: deque[Gyro | Orientation], wheels: deque[Wheels]) -> Iterator[Group[Any]]:
        """Read the bag, putting the samples aside."""
        topics = self._topics
        synchronizer: Synchronizer[Timed] = Synchronizer(topics, self._options.tolerance, LOOKAHEAD, eager=False)
        groups = map(unwrapped, self._synchronized(synchronizer, imu, wheels))
        opening: deque[Group[Any]] = deque()
        for group in islice(groups, _UNMATCHED_AT_START):
            opening.append(group)
            if len(topics) - group.items.count(None) >= min(2, len(topics)):
                break
        else:
            if problem := synchronizer.mismatch():
                raise InputError(f"{self._bag.path}: {problem}")
        count = incomplete = 0
        for group in chain((opening.popleft() for _ in range(len(opening))), groups):
            count, incomplete = count + 1, incomplete + (None in group.items)
            yield group
        if incomplete:
            text = "%s: %d of %d frames lack a camera's image (%s)"
            logger.warning(text, self._bag.path, incomplete, count, synchronizer.describe())
        for stream in synchronizer.streams():
            if stream.dropped:
                logger.warning(
                    "%s: left out %d images with duplicate, stray or late stamps", stream.name, stream.dropped
                )

    def _synchronized(
        self, synchronizer: Synchronizer[Timed], imu: deque[Gyro | Orientation], wheels: deque[Wheels]
    ) -> Iterator[Group[Timed]]:
        merger, decoder = ImuMerger(), WheelDecoder()
        for timed in self._timed():
            topic, message = timed.stream, timed.item
            if topic in self._topics:
                yield from synchronizer.add(self._topics.index(topic), timed.time, timed)
            elif topic == self.wheel_topic:
                if twist := decoder.decode(message):
                    wheels.append(replace(twist, stamp=timed.time))
            elif topic == self._accelerometer_topic:
                if (acceleration := acceleration_of(message)) is not None:
                    imu.extend(merger.add_acceleration(timed.time, acceleration))
            elif sample := imu_sample(message):
                sample = sample if sample.stamp == timed.time else replace(sample, stamp=timed.time)
                imu.extend(
                    merger.add_gyro(sample) if self._accelerometer_topic and isinstance(sample, Gyro) else [sample]
                )
        imu.extend(merger.flush())
        yield from synchronizer.flush()

    def _timed(self) -> Iterator[Timed]:
        clock: Clock[Any] = Clock(self._topics)
        clock.foresee(self._opening())
        for topic, message, received in self._received():
            yield from clock.add(topic, stamp_of(message), message, received)
        yield from clock.flush()

    def _received(self) -> Generator[tuple[str, Any, int], None, None]:
        return self._bag.received({*self._topics, self.rig.imu_topic, self._accelerometer_topic, self.wheel_topic})

    def _opening(self) -> list[tuple[str, int, int]]:
        """The topics, stamps and receipts of the first messages."""
        opening, images = [], 0
        with closing(self._received()) as entries:
            while images < OPENING * len(self._topics) and (entry := next(entries, None)):
                opening.append((entry[0], stamp_of(entry[1]), entry[2]))
                images += entry[0] in self._topics
        for topic in self._topics:
            stamps = [stamp for name, stamp, _ in opening if name == topic]
            receipts = [received for name, _, received in opening if name == topic]
            if (
                len(stamps) > 2
                and len(set(stamps)) == 1
                and receipts[-1] - receipts[0] < len(stamps) * _SHORTEST_PERIOD
            ):
                raise InputError(
                    f"{self._bag.path}: the stamps of {topic} are all {'the same' if stamps[0] else 'zero'}, and the "
                    "bag's own times cannot stand in for them; have the driver stamp each image"
                )
        return opening
