"""What one stream's recent stamps, and the times at which they were received, say of its next stamp."""

from collections import deque
from itertools import pairwise
from typing import Any, NamedTuple

from mcs_relpose_ros.io.cadence import Cadence

SECOND = 10**9
LONGEST_GAP = 60 * SECOND
"""A pause up to this long is a stall, during which the rig moved on. Nothing is carried across a longer one."""
LEAST_STEP = 20_000_000
"""A smaller step does less harm than a wrong mend would."""
FEWEST = 3
"""Stamps that make a pattern."""
_ALIKE = 2_000_000
_HISTORY = 64


class Arrival(NamedTuple):
    stamp: int
    received: int | None
    item: Any


class Step(NamedTuple):
    time: int
    """The last before it."""
    offset: int
    """The one after it."""
    size: int


class Stream:
    def __init__(self, name: str, is_camera: bool) -> None:
        self.name, self.is_camera = name, is_camera
        self.cadence: Cadence[Any] = Cadence(bunches=not is_camera)
        self.offset = 0
        self.times: deque[int] = deque(maxlen=_HISTORY)
        self.receipts: deque[int] = deque(maxlen=_HISTORY)
        """The latest stamps plus the offset, and when they were received, if that is known."""
        self.first: Arrival | None = None
        self.ticking = False
        """Its stamp has changed at least once."""
        self.unstamped = False
        self.suspects: list[Arrival] = []
        """They wait until it is clear whether they are strays, or the clock has stepped."""
        self.awaited: Step | None = None
        """A step that another stream has shown, and this one not yet."""

    def advance(self, arrival: Arrival) -> int:
        return arrival.stamp + self.offset - self.times[-1]

    def waited(self, arrival: Arrival) -> int | None:
        """How long after the one before it was received."""
        return None if arrival.received is None or not self.receipts else arrival.received - self.receipts[-1]

    def intervals(self) -> list[int]:
        return [later - earlier for earlier, later in pairwise(self.times)]

    def latencies(self) -> list[int]:
        """Empty unless the stream comes in real time. That of a player or a converter says little of the clock."""
        if len(self.receipts) != len(self.times) or len(self.times) < 2 * FEWEST:
            return []
        span = self.times[-1] - self.times[0]
        if abs(self.receipts[-1] - self.receipts[0] - span) >= span / 4:
            return []
        return [received - time for received, time in zip(self.receipts, self.times, strict=True)]

    def out_of_time(self, arrival: Arrival) -> bool | None:
        """Whether its stamp and its receipt are further apart, or closer, than any delay explains. None if unknown."""
        if arrival.received is None or not (latencies := self.latencies()):
            return None
        low, high = min(latencies), max(latencies)
        margin = high - low + LEAST_STEP // 2
        return not low - margin <= arrival.received - arrival.stamp - self.offset <= high + margin

    def punctual(self, waited: int) -> bool:
        """Whether a message that took so long leaves no room for a lost one."""
        longest = max((later - earlier for earlier, later in pairwise(self.receipts)), default=0)
        period = self.cadence.period
        return waited <= min(longest + max(period / 2, LEAST_STEP / 2), 2 * period + SECOND / 4)

    def is_suspect(self, arrival: Arrival) -> bool:
        advance, waited = self.advance(arrival), self.waited(arrival)
        if advance < -LEAST_STEP or (advance < 0 and self.is_camera):
            return True
        if waited is None:
            return False
        return advance - waited > LONGEST_GAP or (self.punctual(waited) and bool(self.out_of_time(arrival)))

    def elapsed(self, arrival: Arrival) -> int:
        """The time that truly passed before a message whose stamp cannot say."""
        waited, period = self.waited(arrival), round(self.cadence.period)
        if waited is not None and period and not self.punctual(waited):
            return max(round(waited / period), 1) * period
        latencies = self.latencies()
        if waited is not None and latencies and max(latencies) - min(latencies) < period / 2:
            return min(self.intervals(), key=lambda interval: abs(interval - waited))
        return period

    def shows(self, step: Step, arrival: Arrival) -> bool:
        """Whether this is the first stamp after the step. If either could be, it is: most streams share one clock."""
        usual = [*self.intervals(), self.waited(arrival) or round(self.cadence.period)]
        advance = self.advance(arrival)
        before, after = (min(abs(value - other) for other in usual) for value in (advance, advance - step.size))
        return after <= before + _ALIKE and self.times[-1] + advance - step.size > step.time - LEAST_STEP

    def fills_a_hole(self, time: int) -> bool:
        """Then the stamp is good, and came late or after a stray."""
        period = self.cadence.period
        least = 1.5 * period if self.is_camera else max(1.5 * period, SECOND / 4)
        return any(a < time < b and b - a > least for a, b in pairwise(self.times))
