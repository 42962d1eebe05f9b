"""One steady time for all of a robot's streams, whatever their stamps do. It serves the node and recordings alike.

A stream's time is its stamp plus an offset. When the clock is set, the offset takes up the step, and it is the same
for every stream that shows that step, so that they stay in tune. `cadence` then takes out the jitter.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from mcs_relpose_ros.io.cadence import Cadence
from mcs_relpose_ros.io.pairing import Group
from mcs_relpose_ros.io.stream import FEWEST, LEAST_STEP, SECOND, Arrival, Step, Stream

Item = TypeVar("Item")
logger = logging.getLogger(__name__)

OPENING = 64
"""Frames that are enough for `foresee`."""
_SHARED_EXPOSURES = 64
_BUNCHES_TOLD = 3


@dataclass(slots=True)
class Timed(Generic[Item]):
    stream: str
    time: int
    stamp: int
    """As it was given, or when the item was received if it has none."""
    item: Item


class Clock(Generic[Item]):
    """Takes each stream's messages in the order in which they came, and hands them on with their times.

    It holds an image back only after an odd stamp, until the next one shows what that was. Strays, duplicates and late
    messages keep their stamps, and so does a recording that starts again from its beginning.
    """

    def __init__(self, cameras: Sequence[str]) -> None:
        """Streams with other names than those of the `cameras` carry samples."""
        self._streams = {name: Stream(name, True) for name in cameras}
        self._offset = 0
        """Since the latest step."""
        self._exposures: dict[int, int] = {}
        """The latest images' times by their stamps, so that those that are stamped together stay together."""
        self._told: set[object] = set()
        self._quiet = False

    def add(self, name: str, stamp: int, item: Item, received: int | None = None) -> list[Timed[Item]]:
        """The items of this stream that are now ready.

        `received` is in nanoseconds on a clock that never steps. It tells a step ahead from a gap, and stands in for
        stamps that were never set.
        """
        stream, arrival = self._stream(name), Arrival(stamp, received, item)
        if stream.ticking and stamp:
            return self._follow(stream, arrival)
        return [timed for stamped in self._stamped(stream, arrival) for timed in self._follow(stream, stamped)]

    def offset(self, name: str) -> int:
        """What the steps so far add to this stream's stamps. A time less this is on the clock as it is now set."""
        return self._streams[name].offset if name in self._streams else 0

    def flush(self) -> list[Timed[Item]]:
        """All that is held back."""
        ready = []
        for stream in self._streams.values():
            if stream.first and not stream.times:
                ready += self._follow(stream, stream.first)
            while stream.suspects:
                ready += self._dismiss(stream)
            ready += self._timed(stream, stream.cadence.flush())
        return ready

    def foresee(self, opening: Iterable[tuple[str, int, int | None]]) -> None:
        """Learn the jitter from a recording's first names, stamps and receipts, to mend it from the very start."""
        trial: Clock[None] = Clock([name for name, stream in self._streams.items() if stream.is_camera])
        trial._quiet, firsts = True, dict[str, int]()
        for name, stamp, received in opening:
            if not trial._stream(name).cadence.full:
                for timed in trial.add(name, stamp, None, received):
                    firsts.setdefault(name, timed.time)
        for name, first in firsts.items():
            self._stream(name).cadence = trial._streams[name].cadence.rewound(first)

    def _stream(self, name: str) -> Stream:
        if name not in self._streams:
            self._streams[name] = Stream(name, False)
        return self._streams[name]

    def _tell(self, key: object, text: str, *values: object) -> None:
        if not self._quiet and key not in self._told:
            self._told |= {key} - {None}
            logger.warning(text, *values)

    def _stamped(self, stream: Stream, arrival: Arrival) -> list[Arrival]:
        """Puts the receipt in place of a stamp that is zero or never changes. A clock may well start at zero."""
        if stream.ticking or arrival.received is None:
            stream.ticking = True
            return [arrival]
        first = stream.first
        if first is None:
            stream.first = arrival
            return [arrival] if arrival.stamp else []
        held = [] if stream.times else [first]
        if arrival.stamp != first.stamp:
            stream.ticking = True
            return [*held, arrival]
        assert first.received is not None
        if not stream.unstamped and (not first.stamp or arrival.received - first.received > SECOND):
            stream.unstamped = True
            stream.cadence = Cadence(bunches=not stream.is_camera)
            stream.times.clear()
            stream.receipts.clear()
            text = "the stamps of %s are all %s; going by when its messages were received, which is less exact"
            self._tell(None, text, stream.name, "the same" if first.stamp else "zero")
        return (
            [entry._replace(stamp=entry.received or 0) for entry in (*held, arrival)] if stream.unstamped else [arrival]
        )

    def _follow(self, stream: Stream, arrival: Arrival) -> list[Timed[Item]]:
        if not stream.times:
            stream.offset = self._likeliest_offset(stream, arrival.stamp)
            return self._accept(stream, arrival)
        if step := stream.awaited:
            if stream.shows(step, stream.suspects[0] if stream.suspects else arrival):
                return self._carry_on(stream, step.offset, [*stream.suspects, arrival])
            if stream.times[-1] > step.time + SECOND:
                stream.awaited = None  # It has a clock of its own.
        if stream.suspects:
            return self._judge(stream, arrival)
        advance = stream.advance(arrival)
        if advance >= 0 and abs(advance - stream.cadence.period) < LEAST_STEP:
            return self._accept(stream, arrival)
        if not stream.is_suspect(arrival) or (advance > 0 and len(stream.times) < FEWEST):
            return self._accept(stream, arrival)
        if len(stream.times) < FEWEST:
            return self._carry_on(stream, stream.offset, [arrival])
        stream.suspects.append(arrival)
        return []

    def _judge(self, stream: Stream, arrival: Arrival) -> list[Timed[Item]]:
        """It is a step if the stream goes on from the suspects rather than from where it was."""
        suspects, period = stream.suspects, stream.cadence.period
        first, onward = suspects[0], arrival.stamp - suspects[-1].stamp
        from_before = stream.advance(arrival) - (len(suspects) + 1) * period
        if not (onward >= stream.is_camera and abs(onward - period) < abs(from_before) / 2):
            return self._dismiss(stream, arrival)
        time, behind, out_of_time = (
            first.stamp + stream.offset,
            stream.advance(arrival) <= 0,
            stream.out_of_time(arrival),
        )
        # Messages that come late or again look like a step too, but soon catch up.
        late = stream.fills_a_hole(time)
        doubtful = late or (stream.is_camera and time in stream.times)
        if doubtful and behind and len(suspects) < FEWEST:
            suspects.append(arrival)
            return []
        if late and behind:
            return self._carry_on(stream, stream.offset, [*suspects, arrival])  # What lay ahead was a stray.
        if (doubtful and not behind and not out_of_time) or (out_of_time is False and stream.advance(first) > 0):
            return self._dismiss(stream, arrival)
        return self._step(stream, [*suspects, arrival])

    def _dismiss(self, stream: Stream, *later: Arrival) -> list[Timed[Item]]:
        """The first suspect keeps its stamp. It is the present unless it lies behind, or the next one does."""
        first, *rest = *stream.suspects, *later
        stream.suspects = []
        if stream.advance(first) >= 0 and not (rest and rest[0].stamp < first.stamp):
            ready = self._accept(stream, first)
        else:
            ready = [Timed(stream.name, first.stamp + stream.offset, first.stamp, first.item)]
        return ready + [timed for arrival in rest for timed in self._follow(stream, arrival)]

    def _step(self, stream: Stream, arrivals: list[Arrival]) -> list[Timed[Item]]:
        stamp = arrivals[0].stamp
        size = stream.advance(arrivals[0]) - stream.elapsed(arrivals[0])
        offset, others = stream.offset - size, [other for other in self._streams.values() if other is not stream]
        joined = self._likeliest_offset(stream, stamp)
        if self._astray(stream, stream.times[-1]) and not self._astray(stream, stamp + joined):
            self._tell(None, "the stamps of %s stepped by %+.3f s, to the others' clock", stream.name, size / SECOND)
            return self._carry_on(stream, joined, arrivals)
        if self._starts_again(stream, stamp, size):
            offset = 0
        else:
            # A clock that is set back to what it was, or to another stream's, gets that very offset.
            known = min((0, *(other.offset for other in others)), key=lambda known: abs(known - offset))
            offset = known if abs(known - offset) < min(LEAST_STEP, abs(size) / 2) else offset
            text = "the stamps of %s stepped by %+.3f s, as when a clock is set; carrying on across the step"
            self._tell(None, text, stream.name, size / SECOND)
        for other in others:
            if other.offset == stream.offset:
                other.awaited = Step(stream.times[-1], offset, size)
        self._offset = offset
        return self._carry_on(stream, offset, arrivals)

    def _starts_again(self, stream: Stream, stamp: int, size: int) -> bool:
        """Whether the stamps are back where they began, as when a bag loops. Then so is the scene."""
        if stream.first is None or size > 0:
            return False
        since = stamp - stream.first.stamp
        return not since or (size < -2 * SECOND and -SECOND / 10 < since < 2 * stream.cadence.period)

    def _astray(self, stream: Stream, time: int) -> bool:
        presents = [other.times[-1] for other in self._streams.values() if other.times and other is not stream]
        return bool(presents) and min(abs(time - present) for present in presents) > 2 * SECOND

    def _likeliest_offset(self, stream: Stream, stamp: int) -> int:
        """That of the latest step, unless the stream is nearer to the others without it."""
        return 0 if self._astray(stream, stamp + self._offset) and not self._astray(stream, stamp) else self._offset

    def _carry_on(self, stream: Stream, offset: int, arrivals: list[Arrival]) -> list[Timed[Item]]:
        """From these, at this offset. What the stream knew of later times is void."""
        if offset != stream.offset or (stream.awaited and stream.awaited.offset == offset):
            stream.awaited = None
        stream.offset, stream.suspects, ready = offset, [], []
        time = arrivals[0].stamp + offset
        if stream.times[-1] - time > (0 if stream.is_camera else LEAST_STEP):
            ready = self._timed(stream, stream.cadence.flush())
            stream.cadence = Cadence(bunches=not stream.is_camera)
            self._exposures.clear()
            while stream.times and stream.times[-1] >= time:
                stream.times.pop()
                if stream.receipts:
                    stream.receipts.pop()
        return ready + [timed for arrival in arrivals for timed in self._accept(stream, arrival)]

    def _accept(self, stream: Stream, arrival: Arrival) -> list[Timed[Item]]:
        time = arrival.stamp + stream.offset
        stream.times.append(time)
        if arrival.received is not None:
            stream.receipts.append(arrival.received)
        return self._timed(stream, stream.cadence.add(time, Timed(stream.name, time, arrival.stamp, arrival.item)))

    def _timed(self, stream: Stream, regular: list[tuple[int, Timed[Item]]]) -> list[Timed[Item]]:
        cadence = stream.cadence
        for time, timed in regular:
            timed.time = self._shared(timed.time, time) if stream.is_camera else time
        if cadence.bunches >= _BUNCHES_TOLD or cadence.jitter:
            fault = f"are uneven by {cadence.jitter / 1e6:.0f} ms" if cadence.jitter else "come in bunches"
            text = "the stamps of %s %s, as when they are taken on arrival; using the regular clock under them"
            self._tell(stream.name, text, stream.name, fault)
        return [timed for _, timed in regular]

    def _shared(self, stamp: int, time: int) -> int:
        if len(self._exposures) > _SHARED_EXPOSURES:
            del self._exposures[next(iter(self._exposures))]
        return self._exposures.setdefault(stamp, time)


def unwrapped(group: Group[Timed[Item]]) -> Group[Item]:
    """A frame's plain items, and the stamp that it was given if that is not its time."""
    first = next(timed for timed in group.items if timed)
    items = tuple(timed.item if timed else None for timed in group.items)
    return Group(
        group.stamp, items, group.clock_jumped, group.stamps, None if first.stamp == first.time else first.stamp
    )
