"""The regular clock under stamps that were taken on arrival.

Arrival is always late, by a varying amount, so the sensor's own clock is the line that the stamps never fall below.
Stamps that are regular, and those that wander as a true but irregular rate does, pass unchanged.
"""

from collections import deque
from statistics import median
from typing import Generic, NamedTuple, TypeVar

import numpy as np

Item = TypeVar("Item")

_WINDOW, _FEWEST = 128, 32
"""Arrivals that a line is fitted to."""
_FIT_EVERY = 16
_BACK_TO_BACK, _BACK_TO_BACK_AT_FIRST = 1_000_000, 200_000
"""Nanoseconds within which samples came in one bunch, and the same while the period is unknown."""
_HARMLESS_JITTER = 1_500_000
"""Standard deviation in nanoseconds."""
_POLLED = 0.15
_WHITE_IMAGES, _WHITE_SAMPLES = 0.3, 0.7
"""Largest correlation of one delay with the next. A camera may truly be irregular; an IMU hardly is."""


class _Line(NamedTuple):
    period: float
    delays: np.ndarray
    """Of each arrival behind the line."""


class Cadence(Generic[Item]):
    """One stream's times. With `bunches`, a sample that follows a pause waits for those that may be right behind it."""

    def __init__(self, bunches: bool) -> None:
        self.period = 0.0
        """Nanoseconds; 0 while unknown."""
        self.jitter = 0.0
        """The spread of the delays, in nanoseconds, while they are being taken out."""
        self.bunches = 0
        """How many have been spread out."""
        self._may_bunch = bunches
        self._ends: deque[int] = deque(maxlen=_WINDOW)
        self._counts: deque[int] = deque(maxlen=_WINDOW)
        """The last stamp of each arrival, and how many samples it brought."""
        self._arrivals = 0
        self._waiting: list[Item] = []
        self._time = 0
        """Of the latest item that has left."""

    @property
    def full(self) -> bool:
        """Whether another arrival would push the first out of sight."""
        return len(self._ends) == _WINDOW

    def add(self, stamp: int, item: Item) -> list[tuple[int, Item]]:
        """The items that are now ready, with their times."""
        ready = []
        if not self._ends:
            self._time = stamp
        elif not self._may_bunch and stamp <= self._ends[-1]:
            return [(self._time if stamp == self._ends[-1] else stamp, item)]
        elif self._may_bunch and stamp - self._ends[-1] < self._back_to_back():
            self._ends[-1] = max(stamp, self._ends[-1])
            self._counts[-1] += 1
            if not self._waiting:
                self._time = min(stamp, self._time + round(self.period)) if self.jitter else stamp
                return [(self._time, item)]
            return self._wait(item)
        elif self._waiting:
            ready = self.flush()
        self._arrivals += 1
        if self._ends and (self._arrivals < _FIT_EVERY or not self._arrivals % _FIT_EVERY):
            self._measure_period(stamp)
        self._ends.append(stamp)
        self._counts.append(1)
        return ready + self._wait(item)

    def flush(self) -> list[tuple[int, Item]]:
        items, self._waiting = self._waiting, []
        if not items:
            return []
        start, count = self._time, len(items)
        self._time = end = self._end_time(count)
        self.bunches += count > 1
        spacing = (end - start) / count
        if spacing * count > (count + 0.5) * self.period:  # Samples were lost before these.
            spacing = self.period
        return [(end - round(spacing * (count - 1 - index)), item) for index, item in enumerate(items)]

    def rewound(self, first: int) -> "Cadence[Item]":
        """One that starts again at the stamp `first`, as if all that this one has seen had come just before."""
        again: Cadence[Item] = Cadence(self._may_bunch)
        line = self._fit() if len(self._ends) >= _FEWEST else None
        if line or (self.bunches and len(self._ends) > 2):
            period, delay = (line.period, line.delays[-1]) if line else (self.period, 0.0)
            # The whole number of periods that puts the last arrival's line before the first's.
            periods = np.ceil((self._ends[-2] - delay - first) / period - 0.1) + round(median(self._counts))
            shift = round(periods * period)
            again._ends.extend(end - shift for end in list(self._ends)[:-1])
            again._counts.extend(list(self._counts)[:-1])
            again.period, again.jitter, again._arrivals = period, float(line.delays.max()) if line else 0.0, _FIT_EVERY
            again._time = again._ends[-1] - round(delay)
        return again

    def _back_to_back(self) -> float:
        return min(_BACK_TO_BACK, 0.4 * self.period) or _BACK_TO_BACK_AT_FIRST

    def _measure_period(self, stamp: int) -> None:
        if not self.jitter:
            ends, counts = list(self._ends)[-_FIT_EVERY:], list(self._counts)[-_FIT_EVERY:]
            spacings = [(b - a) / count for a, b, count in zip(ends, ends[1:], counts[1:], strict=False)]
            self.period = median(spacings or [(stamp - ends[0]) / counts[0]])

    def _wait(self, item: Item) -> list[tuple[int, Item]]:
        self._waiting.append(item)
        unfilled = self._ends[-1] - self._time - len(self._waiting) * self.period
        return [] if self._may_bunch and unfilled > 0.5 * self.period + self.jitter and self.period else self.flush()

    def _end_time(self, count: int) -> int:
        """Of the newest arrival's last sample."""
        stamp, expected = self._ends[-1], self._time + count * self.period
        due = len(self._ends) >= _FEWEST and not self._arrivals % _FIT_EVERY
        if due or (self.jitter and not self._explains(stamp - expected)):
            line = self._fit()
            self.jitter = float(line.delays.max()) if line else 0.0
            if line:
                self.period = line.period
                expected = self._ends[-2] - line.delays[-1] + self._counts[-1] * line.period
        if not self.jitter:
            return stamp
        if not self._explains(delay := stamp - expected):
            expected += max(round((delay - self.jitter / 2) / self.period), 0) * self.period  # Some were lost.
        return max(min(round(expected), stamp), self._time + count)

    def _explains(self, delay: float) -> bool:
        return -0.2 * self.jitter <= delay <= self.jitter + max(0.2 * self.jitter, 0.5 * self.period * self._may_bunch)

    def _fit(self) -> _Line | None:
        """None unless the stamps scatter about a regular clock. Once they have, the latest ones are enough.

        The newest arrival is left out, as more of it may be on the way.
        """
        ends, counts = np.array(self._ends)[:-1], np.array(self._counts)[:-1]
        sizes = (_WINDOW, _WINDOW // 2, _FEWEST) if self.jitter else (_WINDOW,)
        for size in sizes:
            if line := _line_under(
                (ends[-size:] - ends[-1]).astype(float), counts[-size:], self.period, self._may_bunch
            ):
                return line
        return None


def _line_under(ends: np.ndarray, counts: np.ndarray, period: float, samples: bool) -> _Line | None:
    intervals = np.diff(ends)
    ticks = np.maximum(np.rint(intervals / period), counts[1:])
    misses = np.sort(np.abs(intervals - ticks * period))
    if misses[int(0.8 * len(misses))] < _HARMLESS_JITTER:
        return None
    # A few exact intervals in turn are those of a faster camera whose images were thinned out, unless they are as close
    # as those of a bus that is polled.
    few = np.count_nonzero(np.diff(np.sort(intervals)) > 1e-3 * period) < len(intervals) // 4
    if not samples and few and np.ptp(np.percentile(intervals, (15, 85))) > _POLLED * period:
        return None
    # Which ticks of the clock these are, if none was lost, if each interval says so, or if a lasting delay does.
    unbroken = np.cumsum(counts) - counts[0]
    lasting = np.minimum.accumulate((ends - unbroken * period)[::-1])[::-1]
    guesses = unbroken, np.append(0, np.cumsum(ticks)), unbroken + np.floor((lasting - lasting[0]) / period + 0.15)
    lines = [_lower_line(guess, ends) for guess in guesses]
    # With enough lost ticks any stamps are near some clock, so such a guess must do much better than chance.
    lines[1:] = [line for line in lines[1:] if np.percentile(line.delays, 90) < 0.45 * line.period * np.median(counts)]
    line = min(lines, key=lambda line: line.delays.max() * (1 if line is lines[0] else 1.5))
    scatter = line.delays - line.delays.mean()
    white = scatter[1:] @ scatter[:-1] < (_WHITE_SAMPLES if samples else _WHITE_IMAGES) * (scatter @ scatter)
    return line if white and scatter.std() > _HARMLESS_JITTER / 2 else None


def _lower_line(ticks: np.ndarray, ends: np.ndarray) -> _Line:
    """The line below all points that is nearest to them: the edge of their lower hull under their mean tick."""
    middle = int(np.searchsorted(ticks, ticks.mean()))
    left, right = -1, len(ticks) - 1
    # Each end in turn swings to the point that the line from the other end touches first.
    for _ in range(len(ticks)):
        steepest = int(np.argmax((ends[right] - ends[:middle]) / (ticks[right] - ticks[:middle])))
        if steepest == left:
            break
        left = steepest
        right = middle + int(np.argmin((ends[middle:] - ends[left]) / (ticks[middle:] - ticks[left])))
    period = float((ends[right] - ends[left]) / (ticks[right] - ticks[left]))
    return _Line(period, ends - ends[left] - period * (ticks - ticks[left]))
