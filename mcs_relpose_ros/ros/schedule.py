"""The order and the times in which a recording's sensors would have delivered it."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.io.dataset import Frame, Gyro, Orientation, Wheels, imu_stamp

_STRAY = 10**9
"""Nanoseconds. A sample this far ahead of its frame is a stray or from before a jump, and covers nothing."""


class Exposure(NamedTuple):
    camera: int
    image: np.ndarray


class Event(NamedTuple):
    time: int
    """Nanoseconds on the cameras' clock. For an exposure it is the image's stamp."""
    item: Frame | Exposure | Gyro | Orientation | Wheels
    """A frame only announces its exposures."""


class _Samples:
    """One sensor's, which a recording hands out ahead of the frames."""

    def __init__(self, time_shift: float) -> None:
        self.waiting: deque[Gyro | Orientation | Wheels] = deque()
        self._time_shift = time_shift
        self._latest: int | None = None

    def up_to(self, frame: Frame, earliest: int) -> Iterator[Event]:
        shift, due = round(self._time_shift * 1e9), imu_stamp(frame, self._time_shift)
        while self.waiting and (self._latest is None or not 0 <= self._latest - due < _STRAY):
            self._latest = self.waiting[0].stamp
            earliest = max(min(self._latest, due) - shift, earliest)
            yield Event(earliest, self.waiting.popleft())


def schedule(
    items: Iterable[Frame | Gyro | Orientation],
    imu_time_shift: float,
    joined: bool = False,
    wheel_time_shift: float = 0.0,
) -> Iterator[Event]:
    """Samples go out on time, but the one that covers a frame never after it: a slow sensor's would be too late.

    `joined` puts a frame's images side by side, in one exposure.
    """
    imu, wheels, now = _Samples(imu_time_shift), _Samples(wheel_time_shift), None
    for item in items:
        if not isinstance(item, Frame):
            imu.waiting.append(item)
            continue
        wheels.waiting += item.wheels
        images = _side_by_side(item.images) if joined else item.images
        stamps = item.stamps or [item.stamp] * len(item.images)
        exposures = [
            Event(item.stamp if stamp is None else stamp, Exposure(camera, image))
            for camera, (stamp, image) in enumerate(zip(stamps, images, strict=False))
            if image is not None
        ]
        # Neither a stray stamp nor a sensor that began long before the cameras makes a long pause.
        earliest = item.stamp - _STRAY if now is None else min(item.stamp, now)
        samples = [*imu.up_to(item, earliest), *wheels.up_to(item, earliest)]
        yield from sorted([*samples, Event(item.stamp, item), *exposures], key=lambda event: event.time)
        now = imu_stamp(item, 0.0)


def _side_by_side(images: Sequence[np.ndarray | None]) -> tuple[np.ndarray | None]:
    present = [image for image in images if image is not None]
    return (np.hstack(present) if len(present) == len(images) else None,)
