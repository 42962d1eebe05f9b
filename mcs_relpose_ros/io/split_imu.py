"""A gyro and an accelerometer that send on separate topics, each at its own rate, as a RealSense does."""

import re
from collections import deque

import numpy as np

from mcs_relpose_ros.io.dataset import Gyro

_LONGEST_SPACING = 100_000_000
"""Nanoseconds between accelerations that are still interpolated, and so the longest that a rate waits."""
_HISTORY = 2000


def accelerometer_beside(gyro_topic: str) -> str:
    """The name that drivers give the accelerometer's topic, or nothing if this is not a gyro's alone."""
    names = {"gyro": "accel", "gyroscope": "accelerometer"}
    found = re.sub(r"(?<![a-z])gyro(scope)?(?![a-z])", lambda word: names[word[0]], gyro_topic)
    return "" if found == gyro_topic else found


class ImuMerger:
    """Gives each rate the acceleration at its stamp. Without one, the rates go on alone."""

    def __init__(self) -> None:
        self._rates: deque[Gyro] = deque()
        self._accelerations: deque[tuple[int, np.ndarray]] = deque(maxlen=_HISTORY)

    def add_gyro(self, sample: Gyro) -> list[Gyro]:
        ready = self.flush() if self._rates and sample.stamp < self._rates[-1].stamp else []
        self._rates.append(sample)
        return ready + self._release()

    def add_acceleration(self, stamp: int, acceleration: np.ndarray) -> list[Gyro]:
        if self._accelerations and stamp < self._accelerations[-1][0] - _LONGEST_SPACING:
            self._accelerations.clear()  # The stamps start afresh, or the last was a stray.
        if not self._accelerations or stamp > self._accelerations[-1][0]:
            self._accelerations.append((stamp, acceleration))
        return self._release()

    def flush(self) -> list[Gyro]:
        """The rates that still wait, with the latest acceleration if that is recent."""
        return [self._merged(self._rates.popleft()) for _ in range(len(self._rates))]

    def _release(self) -> list[Gyro]:
        rates, ready = self._rates, []
        while rates:
            covered = self._accelerations and self._accelerations[-1][0] >= rates[0].stamp
            if not covered and rates[-1].stamp - rates[0].stamp < _LONGEST_SPACING:
                break
            ready.append(self._merged(rates.popleft()))
        return ready

    def _merged(self, sample: Gyro) -> Gyro:
        known, stamp = self._accelerations, sample.stamp
        while len(known) > 1 and known[1][0] <= stamp:
            known.popleft()
        if sample.acceleration is not None or not known:
            return sample
        start, before = known[0]
        if len(known) > 1 and start <= stamp and known[1][0] - start <= _LONGEST_SPACING:
            end, after = known[1]
            return Gyro(stamp, sample.rate, before + (stamp - start) / (end - start) * (after - before))
        return Gyro(stamp, sample.rate, before) if abs(stamp - start) <= _LONGEST_SPACING // 2 else sample
