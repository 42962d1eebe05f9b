"""What passes from the subscriptions' thread to the estimator's."""

import threading
from collections import deque
from dataclasses import replace

from mcs_relpose_ros.io.dataset import Gyro, Orientation
from mcs_relpose_ros.io.sync import Group

_IMU_SAMPLES = 4000
_IMU_WAIT = 0.01
"""Seconds that a frame may wait for the IMU sample that covers it."""


class Inbox:
    """Bounded queues of frames and IMU samples that keep the newest."""

    def __init__(self, size: int, imu_time_shift: float) -> None:
        self.dropped = 0
        self._size, self._shift = size, round(imu_time_shift * 1e9)
        self._frames: deque[Group] = deque()
        self._samples: deque[Gyro | Orientation] = deque(maxlen=_IMU_SAMPLES)
        self._imu_stamp = -1
        self._imu_punctual = False
        self._closed = False
        self._changed = threading.Condition()

    def put_frame(self, frame: Group) -> None:
        with self._changed:
            self._frames.append(frame)
            if len(self._frames) > self._size:
                self.dropped += 1
                if self._frames.popleft().clock_jumped:
                    self._frames[0] = replace(self._frames[0], clock_jumped=True)
            self._changed.notify()

    def put_sample(self, sample: Gyro | Orientation) -> None:
        with self._changed:
            self._samples.append(sample)
            self._imu_stamp = sample.stamp
            if self._frames:
                self._changed.notify()

    def take(self) -> tuple[Group, list[Gyro | Orientation]] | None:
        """Wait for the oldest frame, and give it with the IMU samples so far. None once closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._frames or self._closed)
            if self._closed:
                return None
            # An IMU that is absent or always late costs one wait, not one for every frame.
            self._imu_punctual = self._changed.wait_for(self._covered, _IMU_WAIT if self._imu_punctual else 0.0)
            samples = list(self._samples)
            self._samples.clear()
            return self._frames.popleft(), samples

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _covered(self) -> bool:
        return self._imu_stamp >= self._frames[0].stamp + self._shift
