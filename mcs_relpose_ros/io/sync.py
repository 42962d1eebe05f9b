"""Groups the cameras' images by stamp, for the node and for bags alike. It never looks at a wall clock."""

import bisect
import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Generic, TypeVar

from mcs_relpose_ros.errors import InputError

Item = TypeVar("Item")
logger = logging.getLogger(__name__)

DEFAULT_TOLERANCE = 0.01
"""Seconds."""
_SECOND = 10**9
_HISTORY, _ENOUGH_STAMPS = 16, 5
_STRAY_PERIODS = 4.5
"""A stamp this far from the others is a stray or the start of a jump. Less, and it is merely late or early."""
_MIN_STRAY, _MIN_JUMP_AHEAD = _SECOND // 5, 2 * _SECOND


@dataclass(frozen=True)
class Group(Generic[Item]):
    """What the cameras gave for one instant."""

    stamp: int
    """Of the first camera that is present."""
    items: tuple[Item | None, ...]
    clock_jumped: bool = False
    """The stamps start afresh with this group. Otherwise they increase."""


@dataclass(frozen=True)
class StreamStatus:
    name: str
    received: int
    dropped: int
    """Duplicates, strays, and images that came after their group had left."""
    rate: float
    """Hz, by the stamps; 0 until two have come."""
    skew: float
    """Seconds from the nearest stamp of the first live camera."""
    alive: bool


@dataclass
class _Stream(Generic[Item]):
    name: str
    received: int = 0
    dropped: int = 0
    missed: int = 0
    """Groups in a row that left without this camera."""
    silent: bool = False
    """Reported as dead, and not back yet."""
    stamps: deque[int] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    intervals: deque[int] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    suspects: deque[tuple[int, Item]] = field(default_factory=lambda: deque(maxlen=4))
    """Images whose stamps are far from the present, kept until it is clear whether the clock jumped."""
    streak: int = 0
    """Suspects since any camera's last ordinary image."""


@dataclass
class _Pending(Generic[Item]):
    stamp: int
    entries: dict[int, tuple[int, Item]]


class Synchronizer(Generic[Item]):
    """Matches stamps within `tolerance` seconds, or within half a frame period if that is less.

    A group leaves once every live camera is in it, or in a later one, or when more than `patience` groups wait.
    A camera that misses more than `patience` groups in a row is not waited for until it returns. With
    `eager=False` every group waits its full turn, which puts a recording's images back in order.
    """

    def __init__(
        self, names: Sequence[str], tolerance: float = DEFAULT_TOLERANCE, patience: int = 3, *, eager: bool = True
    ) -> None:
        self._streams: list[_Stream[Item]] = [_Stream(name) for name in names]
        self._tolerance, self._patience, self._eager = tolerance_in_nanoseconds(tolerance), patience, eager
        self._pending: list[_Pending[Item]] = []
        self._released: int | None = None
        self._jumped = False
        self._period = 0

    def add(self, camera: int, stamp: int, item: Item) -> list[Group[Item]]:
        """Take one image, and return the groups that are now ready, oldest first."""
        stream = self._streams[camera]
        stream.received += 1
        if self._leap(stamp):
            return self._add_suspect(stream, stamp, item)
        stream.dropped += len(stream.suspects)
        stream.suspects.clear()
        for other in self._streams:
            other.streak = 0
        self._insert(camera, stamp, item)
        return self._release_ready()

    def flush(self) -> list[Group[Item]]:
        """Release every waiting group, complete or not."""
        return self._release(len(self._pending))

    def streams(self) -> list[StreamStatus]:
        live = (stream.stamps for stream in self._streams if self._alive(stream))
        reference = next((stamps for stamps in live if len(stamps) >= _ENOUGH_STAMPS), ())
        return [
            StreamStatus(
                stream.name,
                stream.received,
                stream.dropped,
                _SECOND / median(stream.intervals) if stream.intervals else 0.0,
                _skew([stamp for stamp, _ in stream.suspects] or stream.stamps, reference, self._window()) / _SECOND,
                stream.received > 0 and self._alive(stream),
            )
            for stream in self._streams
        ]

    def describe(self) -> str:
        return "; ".join(
            f"{status.name}: {status.rate:.1f} Hz, skew {status.skew * 1e3:+.1f} ms"
            if status.received
            else f"{status.name}: no images"
            for status in self.streams()
        )

    def mismatch(self) -> str:
        """A sentence for the user if cameras deliver stamps that do not match, else nothing."""
        for stream, status in zip(self._streams, self.streams(), strict=True):
            delivering = status.alive or len(stream.suspects) > 2
            if delivering and status.received >= _ENOUGH_STAMPS and abs(status.skew) * _SECOND > self._window():
                return (
                    f"the cameras' stamps differ by more than the tolerance of {self._window() / 1e6:g} ms "
                    f"({self.describe()}); trigger the cameras together, or raise the tolerance"
                )
        return ""

    def _alive(self, stream: _Stream[Item]) -> bool:
        return stream.missed <= self._patience

    def _window(self) -> int:
        return min(self._tolerance, self._period // 2) if self._period else self._tolerance

    def _leap(self, stamp: int) -> int:
        """How far `stamp` lies before (negative) or after the present, or 0 if that is not far."""
        present = [group.stamp for group in self._pending]
        if self._released is not None:
            present.insert(0, self._released)
        if not present:
            return 0
        limit = max(_MIN_STRAY, _STRAY_PERIODS * self._period) if self._period else _MIN_JUMP_AHEAD
        leap = stamp - min(max(stamp, present[0]), present[-1])
        return leap if abs(leap) > limit else 0

    def _add_suspect(self, stream: _Stream[Item], stamp: int, item: Item) -> list[Group[Item]]:
        if stream.suspects and not 0 < stamp - stream.suspects[-1][0] < max(10 * self._period, 60 * _SECOND):
            stream.dropped += len(stream.suspects)
            stream.suspects.clear()
            stream.streak = 0
        stream.dropped += len(stream.suspects) == stream.suspects.maxlen
        stream.suspects.append((stamp, item))
        stream.streak += 1
        # One odd frame is a stray. It is a jump once all live cameras go on from there, or one does for longer.
        agreed = all(len(other.suspects) > 1 for other in self._streams if self._alive(other))
        return self._follow(stream.suspects[0][0]) if (agreed and stream.streak > 1) or stream.streak > 3 else []

    def _follow(self, start: int) -> list[Group[Item]]:
        """Carry on from the suspects, after a pause in the stream or a jump of its clock."""
        leap = self._leap(start)
        if self._released is None and len(self._pending) == 1 and not self._complete(self._pending[0]):
            self._pending.clear()  # The very first stamp was the stray.
        groups = self.flush()
        if self._released is not None and (leap < 0 or leap > max(_MIN_JUMP_AHEAD, 10 * self._period)):
            logger.warning("the stamps jumped by %+.3f s; restarting from the last pose", leap / _SECOND)
            self._released, self._jumped = None, True
        for camera, stream in enumerate(self._streams):
            stream.stamps.clear()
            for stamp, item in stream.suspects:
                if abs(stamp - start) < max(10 * self._period, 240 * _SECOND):
                    self._insert(camera, stamp, item)
            stream.suspects.clear()
            stream.streak = 0
        return groups + self._release_ready()

    def _insert(self, camera: int, stamp: int, item: Item) -> None:
        stream = self._streams[camera]
        if stamp in stream.stamps:
            stream.dropped += 1
            return
        if stream.stamps and stamp > max(stream.stamps):
            stream.intervals.append(stamp - max(stream.stamps))
            self._period = min(int(median(other.intervals)) for other in self._streams if other.intervals)
        stream.stamps.append(stamp)
        stream.missed = 0  # Even an image that comes too late shows that its camera is worth waiting for.
        window = self._window()
        open_groups = (group for group in self._pending if camera not in group.entries)
        nearest = min(open_groups, key=lambda group: abs(group.stamp - stamp), default=None)
        if self._released is not None and stamp <= self._released + window:
            stream.dropped += 1
        elif nearest and abs(nearest.stamp - stamp) <= window:
            nearest.entries[camera] = stamp, item
        else:
            bisect.insort(self._pending, _Pending(stamp, {camera: (stamp, item)}), key=lambda group: group.stamp)

    def _complete(self, group: _Pending[Item]) -> bool:
        return all(camera in group.entries for camera, stream in enumerate(self._streams) if self._alive(stream))

    def _release_ready(self) -> list[Group[Item]]:
        complete = [index + 1 for index, group in enumerate(self._pending) if self._eager and self._complete(group)]
        return self._release(max(0, len(self._pending) - self._patience, *complete))

    def _release(self, count: int) -> list[Group[Item]]:
        leaving, self._pending = self._pending[:count], self._pending[count:]
        groups = []
        for group in leaving:
            stamp = group.entries[min(group.entries)][0]
            if self._released is None or stamp > self._released:
                self._note_presence(group)
                items = tuple(group.entries[i][1] if i in group.entries else None for i in range(len(self._streams)))
                groups.append(Group(stamp, items, self._jumped))
                self._released, self._jumped = stamp, False
        return groups

    def _note_presence(self, group: _Pending[Item]) -> None:
        for camera, stream in enumerate(self._streams):
            stream.missed = 0 if camera in group.entries else stream.missed + 1
            if stream.silent and camera in group.entries:
                stream.silent = False
                logger.warning("%s is back", stream.name)
            elif not stream.silent and not self._alive(stream):
                stream.silent = True
                logger.warning("no images from %s; carrying on without it", stream.name)


def tolerance_in_nanoseconds(seconds: float) -> int:
    if not 0 <= seconds <= 1:
        raise InputError(f"the tolerance for the cameras' stamps must be between 0 and 1 s, not {seconds:g}")
    return round(seconds * _SECOND)


def _skew(stamps: Sequence[int], reference: Sequence[int], window: int) -> float:
    if not stamps or not reference:
        return 0.0
    # A camera that starts or stops a few frames before another is not skewed.
    meanwhile = [stamp for stamp in stamps if min(reference) - window <= stamp <= max(reference) + window]
    offsets = [min((stamp - other for other in reference), key=abs) for stamp in meanwhile or stamps]
    # Among the smaller ones: the others may belong to frames that the reference dropped.
    return sorted(offsets, key=abs)[len(offsets) // 4]
