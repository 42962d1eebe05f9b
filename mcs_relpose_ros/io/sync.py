"""Groups the cameras' images by the times that `Clock` gives them, for the node and for bags alike."""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic

from mcs_relpose_ros.io.pairing import DEFAULT_TOLERANCE, HISTORY, Group, Item, Pairing
from mcs_relpose_ros.io.stream import LONGEST_GAP

__all__ = ["DEFAULT_TOLERANCE", "Group", "StreamStatus", "Synchronizer"]

logger = logging.getLogger(__name__)

_SECOND = 10**9
_ENOUGH_STAMPS = 5
_STRAY_PERIODS = 4.5
"""A stamp this far from the others is a stray or the start of a jump. Less, and it is merely late or early."""
_SLOWER, _DUE = 1.75, 0.75
"""In the fastest camera's periods."""
_MIN_STRAY, _FIRST_STRAY = _SECOND // 5, 2 * _SECOND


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
    stamps: deque[int] = field(default_factory=lambda: deque(maxlen=HISTORY))
    suspects: deque[tuple[int, Item]] = field(default_factory=lambda: deque(maxlen=4))
    """Images whose stamps are far from the present, kept until it is clear whether the clock jumped."""
    streak: int = 0
    """Suspects since any camera's last ordinary image."""


class Synchronizer(Generic[Item]):
    """Makes frames of images up to about half a period apart, and never more than `tolerance` seconds.

    A group leaves once every live camera is in it, or in a later one, or when more than `patience` groups wait.
    A camera that misses more than `patience` groups in a row is not waited for until it returns. With
    `eager=False` every group waits its full turn, which puts a recording's images back in order.
    """

    def __init__(
        self, names: Sequence[str], tolerance: float = DEFAULT_TOLERANCE, patience: int = 3, *, eager: bool = True
    ) -> None:
        self._streams: list[_Stream[Item]] = [_Stream(name) for name in names]
        self._pairing: Pairing[Item] = Pairing(len(names), tolerance)
        self._patience, self._eager = patience, eager
        self._jumped = False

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
        return self._release_while(lambda: self._pairing.depth > 0)

    def streams(self) -> list[StreamStatus]:
        live = (stream.stamps for stream in self._streams if self._alive(stream))
        reference = next((stamps for stamps in live if len(stamps) >= _ENOUGH_STAMPS), ())
        return [
            StreamStatus(
                stream.name,
                stream.received,
                stream.dropped,
                _SECOND / period if period else 0.0,
                _skew([stamp for stamp, _ in stream.suspects] or stream.stamps, reference, self._window()) / _SECOND,
                stream.received > 0 and not self._overdue(stream, period),
            )
            for stream, period in zip(self._streams, self._pairing.periods, strict=True)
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
                if abs(status.skew) * _SECOND > self._pairing.period > 0:
                    return f"the cameras' stamps are not of one clock ({self.describe()}); stamp them from the same"
                return (
                    f"the cameras' stamps differ by more than the tolerance of {self._window() / 1e6:g} ms "
                    f"({self.describe()}); raise it, or leave it at its default"
                )
        return ""

    def _alive(self, stream: _Stream[Item]) -> bool:
        return stream.missed <= self._patience

    def _overdue(self, stream: _Stream[Item], period: int) -> bool:
        """A slower camera is dead only once it has missed its own turn twice."""
        return not self._alive(stream) and stream.missed * self._pairing.period >= 2 * period

    def _window(self) -> int:
        return min(self._pairing.tolerance, self._pairing.period or _SECOND)

    def _leap(self, stamp: int) -> int:
        """How far `stamp` lies before (negative) or after the present, or 0 if that is not far."""
        pairing = self._pairing
        present = [queue[end][0] for queue in pairing.queues if queue for end in (0, -1)]
        if pairing.taken:
            present.append(pairing.taken.stamp)
        if not present:
            return 0
        leap = stamp - min(max(stamp, min(present)), max(present))
        return leap if abs(leap) > self._far() else 0

    def _far(self) -> float:
        period = self._pairing.period
        return max(_MIN_STRAY, _STRAY_PERIODS * period) if period else _FIRST_STRAY

    def _longest_gap(self) -> int:
        return max(LONGEST_GAP, 10 * self._pairing.period)

    def _add_suspect(self, stream: _Stream[Item], stamp: int, item: Item) -> list[Group[Item]]:
        if stream.suspects and not 0 < stamp - stream.suspects[-1][0] < self._longest_gap():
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
        leap, pairing = self._leap(start), self._pairing
        if not pairing.taken and pairing.depth == 1 and not self._complete():
            for queue in pairing.queues:  # The very first stamp was the stray.
                queue.clear()
        groups = self.flush()
        pairing.interrupt()
        if pairing.taken and not 0 <= leap <= self._longest_gap():
            logger.warning("the stamps jumped by %+.3f s; restarting from the last pose", leap / _SECOND)
            pairing.taken, self._jumped = None, True
        for camera, stream in enumerate(self._streams):
            stream.stamps.clear()
            for stamp, item in stream.suspects:
                if abs(stamp - start) < 4 * self._longest_gap():
                    self._insert(camera, stamp, item)
            stream.suspects.clear()
            stream.streak = 0
        return groups + self._release_ready()

    def _insert(self, camera: int, stamp: int, item: Item) -> None:
        stream = self._streams[camera]
        if stamp in stream.stamps:
            stream.dropped += 1
            return
        # Waiting images far beyond a camera's present were strays, and would fill its queue for ever.
        queue, horizon = self._pairing.queues[camera], stamp + self._far() + self._patience * self._pairing.period
        while queue and queue[-1][0] > horizon:
            queue.pop()
            stream.dropped += 1
        stream.stamps.append(stamp)
        stream.missed = 0  # Even an image that comes too late shows that its camera is worth waiting for.
        stream.dropped += not self._pairing.add(camera, stamp, item)

    def _live(self) -> list[int]:
        """The cameras that the oldest frame waits for. A much slower one is among them only when it is due."""
        pairing, live = self._pairing, []
        oldest = min((queue[0][0] for queue in pairing.queues if queue), default=0)
        for camera, (stream, period) in enumerate(zip(self._streams, pairing.periods, strict=True)):
            if period > _SLOWER * pairing.period and stream.stamps:
                early = (stream.stamps[-1] - oldest + period // 2) % period - period // 2
                awaited = abs(early) < _DUE * pairing.period and not self._overdue(stream, period)
            else:
                awaited = self._alive(stream)
            live += [camera] * awaited
        return live

    def _complete(self) -> bool:
        return set(self._live()) <= set(self._pairing.members())

    def _is_ready(self) -> bool:
        pairing = self._pairing
        if pairing.depth > self._patience:
            return True
        if not (self._eager and pairing.depth and all(pairing.queues[camera] for camera in self._live())):
            return False
        # A camera whose next image is a later one has missed this frame, unless that image is a stray. Before the
        # period is known, it may yet belong to this one.
        heads = [queue[0][0] for queue in pairing.queues if queue]
        return (pairing.period > 0 and max(heads) - min(heads) <= self._far()) or self._complete()

    def _release_ready(self) -> list[Group[Item]]:
        return self._release_while(self._is_ready)

    def _release_while(self, condition: Callable[[], bool]) -> list[Group[Item]]:
        groups = []
        while condition():
            if group := self._pairing.take():
                self._note_presence(group)
                groups.append(replace(group, clock_jumped=True) if self._jumped else group)
                self._jumped = False
        return groups

    def _note_presence(self, group: Group[Item]) -> None:
        for stream, item, period in zip(self._streams, group.items, self._pairing.periods, strict=True):
            stream.missed = 0 if item is not None else stream.missed + 1
            if stream.silent and item is not None:
                stream.silent = False
                logger.warning("%s is back", stream.name)
            elif not stream.silent and self._overdue(stream, period):
                stream.silent = True
                logger.warning("no images from %s; carrying on without it", stream.name)


def _skew(stamps: Sequence[int], reference: Sequence[int], window: int) -> float:
    if not stamps or not reference:
        return 0.0
    # A camera that starts or stops a few frames before another is not skewed.
    meanwhile = [stamp for stamp in stamps if min(reference) - window <= stamp <= max(reference) + window]
    offsets = [min((stamp - other for other in reference), key=abs) for stamp in meanwhile or stamps]
    # Among the smaller ones: the others may belong to frames that the reference dropped.
    return sorted(offsets, key=abs)[len(offsets) // 4]
