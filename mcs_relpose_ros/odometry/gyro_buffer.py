"""The latest gyro samples, and the rotation between any two stamps. Times are nanoseconds on the IMU's clock."""

import math

import numpy as np

from mcs_relpose_ros.geometry.poses import log_so3
from mcs_relpose_ros.odometry import _gyro

CAPACITY = 16384
"""Samples. When it is reached the older half goes, which leaves eight seconds at 1 kHz."""
MAX_HOLD = 20_000_000
"""How far the first and the last rate may be extended."""
SILENCE = 1_000_000_000
"""A stream without a sample for this long has stopped."""
_GAP_SPACINGS, _SHORTEST_GAP, _LONGEST_SPACING = 3.5, 25_000_000, 160_000_000
_REWIND_AFTER, _REWIND_DISTANCE = 3, 500_000_000


class GyroBuffer:
    def __init__(self) -> None:
        self._stamps, self._rates = np.empty(CAPACITY, np.int64), np.empty((CAPACITY, 3))
        self.clear()

    def clear(self) -> None:
        self.count = self.oldest = self.newest = 0
        self.spacing = 0
        """The usual time between samples, once there are a few."""
        self.max_spacing = _LONGEST_SPACING
        """Samples further apart than this leave a gap."""
        self._attitude: np.ndarray | None = None
        """The latest one, while the samples come from orientations."""
        self._behind = 0

    def add_rate(self, stamp: int, rate: tuple[float, ...]) -> None:
        if self._attitude is not None:
            self.clear()
        if self._admits(stamp):
            self._append(stamp, rate)

    def add_attitude(self, stamp: int, R_world_imu: np.ndarray) -> None:
        """Stores the constant rate that leads here from the attitude before. Measured rates take precedence."""
        if self.count and self._attitude is None:
            if abs(stamp - self.newest) < SILENCE:
                return
            self.clear()
        if self._admits(stamp):
            rate = np.zeros(3)
            if self._attitude is not None:
                rate = log_so3(self._attitude.T @ R_world_imu) / (1e-9 * (stamp - self.newest))
                if self.count == 1:
                    self._rates[0] = rate
            self._attitude = R_world_imu
            self._append(stamp, rate)

    def rotations(self, intervals: np.ndarray, bias: np.ndarray, unit: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Rotation vectors (n, 3) over intervals (n, 2), and the widest spacing of each one's samples."""
        stepwise = self._attitude is not None
        return _gyro.integrate(self._stamps[: self.count], self._rates, stepwise, intervals, bias, unit)

    def _admits(self, stamp: int) -> bool:
        if not self.count or stamp > self.newest:
            self._behind = 0
            return True
        # One stamp from the far future must not shut out all that follow it.
        self._behind += stamp < self.newest - _REWIND_DISTANCE
        if self._behind < _REWIND_AFTER:
            return False
        self.clear()
        return True

    def _append(self, stamp: int, rate: tuple[float, ...] | np.ndarray) -> None:
        if self.count == CAPACITY:
            self.count = half = CAPACITY // 2
            self._stamps[:half], self._rates[:half] = self._stamps[half:], self._rates[half:]
        self._stamps[self.count], self._rates[self.count] = stamp, rate
        self.count += 1
        self.oldest, self.newest = int(self._stamps[0]), stamp
        if self.count in (4, 16) or self.count % 128 == 0:
            self.spacing = int(np.median(np.diff(self._stamps[max(self.count - 128, 0) : self.count])))
            self.max_spacing = min(max(math.ceil(_GAP_SPACINGS * self.spacing), _SHORTEST_GAP), _LONGEST_SPACING)
