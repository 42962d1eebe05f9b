"""Which of the cameras' images make one frame, whether the cameras are triggered together or run freely."""

import bisect
import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from statistics import median
from typing import Generic, TypeVar

from mcs_relpose_ros.errors import InputError

Item = TypeVar("Item")

DEFAULT_TOLERANCE = 1.0
"""Seconds. So wide that only the frame period limits how far apart a frame's images are."""
HISTORY = 16
LOOKAHEAD = 10
"""Frames that a recording is read ahead: by so many a recorder may have written one topic later than another."""
_TOGETHER = 10_000_000
"""Nanoseconds within which images make a frame while the period is not known yet."""
_REACH, _SLIP = 0.55, 0.6
"""In periods. Both are over a half, so that cameras half a period apart do not waver between two partners."""


@dataclass(frozen=True)
class Group(Generic[Item]):
    """What the cameras gave for one frame."""

    stamp: int
    """Of the first camera that is present."""
    items: tuple[Item | None, ...]
    clock_jumped: bool = False
    """The stamps start afresh with this group. Otherwise they increase."""
    stamps: tuple[int | None, ...] | None = None
    """Each image's own stamp, unless all are the same."""
    given_stamp: int | None = None
    """As in `Frame`."""


class Pairing(Generic[Item]):
    """Queues each camera's images, and takes them out frame by frame.

    Each camera has a phase: how long after the first camera it has lately exposed. Images are matched by their
    stamps less that phase. When cameras of slightly different rates have drifted too far apart, the phase slips by
    one period, and one frame lacks an image.
    """

    def __init__(self, cameras: int, tolerance: float) -> None:
        if not 0 <= tolerance <= 1:
            raise InputError(f"the tolerance for the cameras' stamps must be between 0 and 1 s, not {tolerance:g}")
        self.tolerance = round(tolerance * 1e9)
        self.queues: list[list[tuple[int, Item]]] = [[] for _ in range(cameras)]
        self.periods = [0] * cameras
        """Each camera's, in nanoseconds; 0 until two images have come."""
        self.taken: Group[Item] | None = None
        """The latest group, without its items."""
        self._intervals = [deque[int](maxlen=HISTORY) for _ in range(cameras)]
        self._newest: list[int | None] = [None] * cameras
        self._phases = [0] * cameras

    @property
    def period(self) -> int:
        """Of the fastest camera."""
        return min(filter(None, self.periods), default=0)

    @property
    def depth(self) -> int:
        return max(map(len, self.queues))

    def add(self, camera: int, stamp: int, item: Item) -> bool:
        """False if the image's frame has been taken already."""
        newest = self._newest[camera]
        if newest is None or stamp > newest:
            self._newest[camera] = stamp
            if newest is not None:
                self._intervals[camera].append(stamp - newest)
                self.periods[camera] = _period(self._intervals[camera])
        if self._is_late(camera, stamp):
            return False
        bisect.insort(self.queues[camera], (stamp, item), key=lambda entry: entry[0])
        return True

    def members(self) -> dict[int, int]:
        """The stamps, by camera, of the oldest frame as far as its images have come."""
        heads = sorted((queue[0][0] - self._phases[i], i) for i, queue in enumerate(self.queues) if queue)
        if not heads:
            return {}
        start, opener = heads[0]
        reach = self._reach()
        if len(self.queues[opener]) > 1:  # The rate may just have risen.
            reach = min(reach, (self.queues[opener][1][0] - self.queues[opener][0][0]) * 2 // 3)
        members: dict[int, int] = {}
        for time, camera in heads:
            stamp = self.queues[camera][0][0]
            if time - start <= reach and all(abs(stamp - other) <= self.tolerance for other in members.values()):
                members[camera] = stamp
        return members

    def take(self) -> Group[Item] | None:
        """Remove the oldest frame. None if its stamp would not follow that of the one before."""
        members = self.members()
        first = min(members)
        cameras = range(len(self.queues))
        items = tuple(self.queues[i].pop(0)[1] if i in members else None for i in cameras)
        if self.taken and members[first] <= self.taken.stamp:
            return None
        self._follow_phases(members, first)
        stamps = tuple(map(members.get, cameras))
        self.taken = Group(members[first], (), stamps=stamps)
        return Group(members[first], items, stamps=stamps if len(set(members.values())) > 1 else None)

    def interrupt(self) -> None:
        """The next stamps do not continue those so far, so the step to them is no period."""
        self._newest = [None] * len(self.queues)

    def _reach(self) -> int:
        return int(_REACH * self.period) or _TOGETHER

    def _is_late(self, camera: int, stamp: int) -> bool:
        if not self.taken or not self.taken.stamps:
            return False
        if (own := self.taken.stamps[camera]) is not None:
            return stamp <= own
        first = next(index for index, other in enumerate(self.taken.stamps) if other is not None)
        lag = stamp - self.taken.stamp
        return lag <= self.tolerance and lag - self._phases[camera] + self._phases[first] <= self._reach()

    def _follow_phases(self, members: dict[int, int], first: int) -> None:
        time, period = members[first] - self._phases[first], self.period
        for camera, stamp in members.items():
            phase = (self._phases[camera] + stamp - time) // 2  # Halfway there, which evens out jitter.
            if period and abs(phase) > _SLIP * period:
                phase -= round(phase / period) * period
            self._phases[camera] = phase


def _period(intervals: deque[int]) -> int:
    """The usual interval, leaving out those that span a dropped image."""
    ordered = sorted(intervals)
    return int(median(ordered[: bisect.bisect(ordered, 1.6 * ordered[len(ordered) // 6])]))


def pair_up(streams: Sequence[Iterable[tuple[int, Item]]], tolerance: float) -> Iterator[Group[Item]]:
    """The frames of a recording that has each camera's stamps and images in time order."""
    pairing: Pairing[Item] = Pairing(len(streams), tolerance)
    tagged = [zip(repeat(camera), stream) for camera, stream in enumerate(streams)]
    for camera, (stamp, item) in heapq.merge(*tagged, key=lambda entry: entry[1][0]):
        pairing.add(camera, stamp, item)
        while pairing.depth > LOOKAHEAD:
            yield from filter(None, [pairing.take()])
    while pairing.depth:
        yield from filter(None, [pairing.take()])
