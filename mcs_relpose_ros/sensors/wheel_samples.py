"""The latest wheel speeds, and the way that they add up to. Times are seconds since the first sample."""

from bisect import bisect_right

import numpy as np

from mcs_relpose_ros.geometry import Rig

CAPACITY = 4096  # samples; then the older half goes
HOLD, GAP = 0.12, 0.6  # seconds for which the first and last speed are taken to last, and that make a gap
_REWIND = 1.0  # seconds: a stamp so far back begins a new stream


class WheelSamples:
    """A speed is forward, sideways and the yaw rate, in the wheels' frame and before their gain is applied."""

    def __init__(self, rig: Rig) -> None:
        self._scale, self._shift = rig.wheel_scale, rig.wheel_time_shift
        self.axes = None if rig.T_body_wheels is None else rig.T_body_wheels[:3, :3]
        """R_body_wheels: given, or else learnt from the first metres."""
        self.has_yaw = False
        self.restart()

    def __len__(self) -> int:
        return len(self._times)

    def restart(self) -> None:
        self._epoch, self._times = 0, list[float]()
        self._rows: list[np.ndarray] = []  # the speeds, their integrals, and the number of gaps so far

    def add(self, stamp: int, speed: float, yaw_rate: float | None, lateral: float | None) -> None:
        if self._times and (back := self._times[-1] - 1e-9 * (stamp - self._epoch)) >= 0:
            if back < _REWIND:
                return
            self.restart()
        row = np.array([self._scale * speed, self._scale * (lateral or 0), yaw_rate or 0, 0, 0, 0, 0])
        if self._times:
            last, seconds = self._rows[-1], 1e-9 * (stamp - self._epoch) - self._times[-1]
            row[3:6], row[6] = last[3:6] + 0.5 * seconds * (last[:3] + row[:3]), last[6] + (seconds > GAP)
        else:
            self._epoch = stamp
        self.has_yaw |= yaw_rate is not None
        self._times.append(1e-9 * (stamp - self._epoch))
        self._rows.append(row)
        if len(self._times) > CAPACITY:
            del self._times[: CAPACITY // 2], self._rows[: CAPACITY // 2]

    def integral(self, start: int, end: int, shift: float) -> np.ndarray | None:
        """Of the speeds between two of the cameras' stamps; None if the samples do not cover that."""
        first, last = (self._at(1e-9 * (stamp - self._epoch) + self._shift + shift) for stamp in (start, end))
        if first is None or last is None or first[1] != last[1]:
            return None
        return last[0] - first[0]

    def _at(self, time: float) -> tuple[np.ndarray, float] | None:
        times, rows = self._times, self._rows
        if not times or not times[0] - HOLD <= time <= times[-1] + HOLD:
            return None
        index = max(bisect_right(times, time) - 1, 0)
        row, seconds = rows[index], time - times[index]
        speeds = row[:3]
        if seconds > 0 and index + 1 < len(times):
            if (span := times[index + 1] - times[index]) <= GAP:
                speeds = speeds + 0.5 * seconds / span * (rows[index + 1][:3] - speeds)
            elif seconds > HOLD:
                return None
        return row[3:6] + seconds * speeds, row[6]
