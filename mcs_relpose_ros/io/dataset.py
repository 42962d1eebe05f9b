"""What every recording looks like to its reader: a rig, and a stream of frames and IMU samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

if TYPE_CHECKING:
    from mcs_relpose_ros.geometry import Rig
    from mcs_relpose_ros.io.trajectory import Trajectory

IMU_LEAD = 120_000_000
"""Nanoseconds by which the IMU's samples run ahead of the frames, as its true time offset may be 0.1 s off."""


@dataclass(frozen=True)
class Wheels:
    """The twist that wheel odometry reports, in the wheels' frame (x forward, z up) and on their clock."""

    stamp: int
    speed: float
    """m/s along x; negative in reverse."""
    yaw_rate: float | None = None
    """rad/s about z. None if it is not measured."""
    lateral: float | None = None
    """m/s along y. None if it is not measured."""


@dataclass(frozen=True)
class Frame:
    """One image from each camera, taken together or up to about half a period apart."""

    stamp: int
    """Nanoseconds. That of the first camera that is present."""
    images: tuple[np.ndarray | None, ...]
    """One 2-D uint8 image for each camera of the rig, or None where it is missing."""
    clock_jumped: bool = False
    """The stamps start afresh here, as when a bag loops: call `Odometry.restart` first."""
    stamps: tuple[int | None, ...] | None = None
    """Each image's own stamp, where the cameras do not expose together."""
    wheels: tuple[Wheels, ...] = ()
    """The wheels' samples that no earlier frame has brought. They run ahead of the frames as the IMU's do."""
    given_stamp: int | None = None
    """The stamp as it was recorded, where `stamp` has been mended for a clock's step or jitter. Results carry this."""


@dataclass(frozen=True)
class Gyro:
    """An angular rate in rad/s, in the IMU's axes and on the IMU's clock."""

    stamp: int
    rate: np.ndarray
    acceleration: np.ndarray | None = None
    """What the accelerometer reads, in m/s^2: 9.8 upwards at rest. None if there is none."""


@dataclass(frozen=True)
class Orientation:
    """The attitude, as a quaternion x y z w, from an IMU that gives no rates."""

    stamp: int
    quaternion: np.ndarray


Sample = TypeVar("Sample", bound=Gyro | Orientation | Wheels)


class Dataset(ABC):
    """A recording. It is read as it is iterated, and can be iterated again."""

    rig: Rig
    frame_count: int | None = None
    """How many frames to expect, where the recording says."""
    wheel_topic = ""
    """The topic of a bag that `Frame.wheels` comes from."""

    @abstractmethod
    def __iter__(self) -> Iterator[Frame | Gyro | Orientation]:
        """Frames in time order, each preceded by the IMU samples up to about 0.12 s after it."""

    def truth(self) -> Trajectory | None:
        """The true poses of the rig's body frame, if the recording has them."""
        return None


def imu_stamp(frame: Frame, imu_time_shift: float) -> int:
    """The stamp of a frame's last image, on the IMU's clock."""
    stamps = [stamp for stamp in frame.stamps or () if stamp is not None]
    return max(stamps, default=frame.stamp) + round(imu_time_shift * 1e9)


def measured_acceleration(values: Sequence[float]) -> np.ndarray | None:
    """None for the zeros that stand in for a missing accelerometer. Even in free fall a real one has noise."""
    acceleration = np.array(values, dtype=np.float64)
    return acceleration if acceleration.any() else None


def interleave(frames: Iterable[Frame], samples: Iterable[Gyro], imu_time_shift: float) -> Iterator[Frame | Gyro]:
    """Merge two streams that are each in time order, so that the IMU already covers a frame when it comes."""
    ahead = _Ahead(samples, imu_time_shift)
    for frame in frames:
        yield from ahead.covering(frame)
        yield frame


def with_wheels(frames: Iterable[Frame], samples: Iterable[Wheels], wheel_time_shift: float) -> Iterator[Frame]:
    """The frames, each with the samples that cover it. Both streams are in time order."""
    ahead = _Ahead(samples, wheel_time_shift)
    for frame in frames:
        yield replace(frame, wheels=tuple(ahead.covering(frame)))


class _Ahead(Generic[Sample]):
    def __init__(self, samples: Iterable[Sample], time_shift: float) -> None:
        self._remaining, self._time_shift = iter(samples), time_shift
        self._covered: int | None = None

    def covering(self, frame: Frame) -> Iterator[Sample]:
        due = imu_stamp(frame, self._time_shift) + IMU_LEAD
        while (self._covered is None or self._covered < due) and (sample := next(self._remaining, None)):
            self._covered = sample.stamp
            yield sample
