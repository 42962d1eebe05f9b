"""What passes from the subscriptions' thread to the estimator's."""

import threading
import time
from collections import deque
from dataclasses import replace

from mcs_relpose_ros.io.dataset import Gyro, Orientation, Wheels
from mcs_relpose_ros.io.sync import Group

_IMU_SAMPLES = 4000
_IMU_WAIT = 0.1
"""Seconds that a frame may wait for the IMU sample that covers it. Many drivers send them in bunches."""
_WATCHED_FRAMES = 16


class Inbox:
    """Bounded queues of frames and samples that keep the newest."""

    def __init__(self, size: int, imu_time_shift: float) -> None:
        self.dropped = 0
        self.imu_time_shift = imu_time_shift
        """The estimator's thread keeps it up to date."""
        self._size, self._given_shift = size, imu_time_shift
        self._frames: deque[Group] = deque()
        self._samples: deque[Gyro | Orientation] = deque(maxlen=_IMU_SAMPLES)
        self._wheels: deque[Wheels] = deque(maxlen=_IMU_SAMPLES)
        self._imu_stamp = -1
        self._imu_punctual = False
        self._uncovered: deque[tuple[int, float]] = deque(maxlen=_WATCHED_FRAMES)
        """The IMU stamp that each of the newest frames still lacks, and until when it counts as punctual."""
        self._closed = False
        self._changed = threading.Condition()

    @property
    def lacks_sample(self) -> bool:
        """Until this is so, the IMU's samples may as well wait in the middleware."""
        return bool(self._uncovered)

    def put_frame(self, frame: Group) -> None:
        with self._changed:
            self._frames.append(frame)
            if len(self._frames) > self._size:
                self.dropped += 1
                if self._frames.popleft().clock_jumped:
                    self._frames[0] = replace(self._frames[0], clock_jumped=True)
            if frame.clock_jumped:
                self._uncovered.clear()
            self._uncovered.append((self._covering_stamp(frame), time.monotonic() + self._patience()))
            self._note_cover()
            self._changed.notify()

    def put_sample(self, sample: Gyro | Orientation) -> None:
        with self._changed:
            self._samples.append(sample)
            self._imu_stamp = sample.stamp
            self._note_cover()
            if self._frames:
                self._changed.notify()

    def put_wheels(self, sample: Wheels) -> None:
        with self._changed:
            self._wheels.append(sample)

    def take(self) -> tuple[Group, list[Gyro | Orientation], tuple[Wheels, ...]] | None:
        """Wait for the oldest frame, and give it with all samples so far. None once closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._frames or self._closed)
            if self._closed:
                return None
            # An IMU that is absent or always late costs one wait, not one for every frame.
            if self._imu_punctual:
                self._imu_punctual = self._changed.wait_for(self._may_go, self._patience())
            samples, wheels = list(self._samples), tuple(self._wheels)
            self._samples.clear()
            self._wheels.clear()
            return self._frames.popleft(), samples, wheels

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _patience(self) -> float:
        """Stamps that turn out to be late are mostly taken on arrival, so their samples come that much later too."""
        return _IMU_WAIT + max(self.imu_time_shift - self._given_shift, 0.0)

    def _covering_stamp(self, frame: Group) -> int:
        return max(filter(None, frame.stamps or ()), default=frame.stamp) + round(1e9 * self.imu_time_shift)

    def _may_go(self) -> bool:
        """The oldest frame is covered, or waiting any longer would cost a frame."""
        return self._imu_stamp >= self._covering_stamp(self._frames[0]) or len(self._frames) >= max(self._size, 2)

    def _note_cover(self) -> None:
        while self._uncovered and self._imu_stamp >= self._uncovered[0][0]:
            self._imu_punctual = time.monotonic() <= self._uncovered.popleft()[1]
