"""The latest estimate, carried forward to each IMU sample."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.odometry import Estimate, Extrapolator

_LONGEST_BACKLOG = 300_000_000
"""Nanoseconds of samples that are worked off at once. More means overload, and the frames need the time."""
_KEPT_SAMPLES = 2000


class ImuOdometry:
    """It runs in the subscriptions' thread, so that no sample waits for a frame's estimation."""

    def __init__(self, publish: Callable[[Estimate], None]) -> None:
        self.latest: tuple[int, Extrapolator] | None = None
        """The estimator's thread puts a new one here after each frame, with the frame's stamp on the IMU's clock."""
        self._publish = publish
        self._current: Extrapolator | None = None
        self._done: deque[Gyro] = deque(maxlen=_KEPT_SAMPLES)
        self._waiting: deque[Gyro] = deque(maxlen=_KEPT_SAMPLES)
        self._newest = self._published = -1
        self._offset = 0

    def add(self, sample: Gyro, offset: int = 0) -> None:
        """`offset` is what has been added to its stamp, to make up for steps of the robot's clock."""
        if sample.stamp < self._newest:  # The clock went back, or that one was a stray.
            self._done.clear()
            self._waiting.clear()
            self._published = -1
        self._newest, self._offset = sample.stamp, offset
        self._waiting.append(sample)

    def carry(self) -> None:
        """Publish an estimate for each sample that was added since the last call."""
        if not self._waiting:
            return
        oldest, latest = self._newest - _LONGEST_BACKLOG, self.latest
        if latest is None or self._waiting[0].stamp < oldest:
            self._current = None
        if latest is not None and latest[1] is not self._current and latest[0] >= oldest:
            self._change_to(*latest)
        while self._waiting:
            self._done.append(sample := self._waiting.popleft())
            estimate = self._current.add(sample.stamp, sample.rate, sample.acceleration) if self._current else None
            # The estimated time offset moves a little with each frame, and must not make a stamp go back.
            if estimate is not None and estimate.stamp > self._published:
                self._published = estimate.stamp
                self._publish(replace(estimate, stamp=estimate.stamp - self._offset) if self._offset else estimate)

    def _change_to(self, start: int, extrapolator: Extrapolator) -> None:
        """Replay the samples since its frame, and the one before. No later frame needs earlier ones."""
        self._current = extrapolator
        while len(self._done) > 1 and self._done[1].stamp <= start:
            self._done.popleft()
        for sample in self._done:
            extrapolator.add(sample.stamp, sample.rate, sample.acceleration)
