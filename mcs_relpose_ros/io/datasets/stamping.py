"""The times of a folder's images and samples, from the numbers in its names and tables."""

import heapq
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import count, repeat
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.clock import OPENING, Clock, Timed
from mcs_relpose_ros.io.stream import LONGEST_GAP

Item = TypeVar("Item")
logger = logging.getLogger(__name__)

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp")
_NUMBER = re.compile(r"(\d{1,19}(?:\.\d+)?)(\D*)$")
_SHORTEST_PERIOD = 10**6
"""Nanoseconds. Numbers that are closer than this are in another unit, or count frames."""
_THIS_CENTURY = range(10**18, 4 * 10**18)


def numbered_images(files: Iterable[Path]) -> dict[str, dict[int, Path]]:
    """The images by what their names have in common, and then by their last number: nanoseconds, if it has a point."""
    series: dict[str, dict[int, Path]] = {}
    for file in sorted(files):
        found = _NUMBER.search(file.stem)
        if found and file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith("."):
            number = round(Decimal(found[1]).scaleb(9)) if "." in found[1] else int(found[1])
            series.setdefault((file.stem[: found.start()] + found[2]).lower(), {})[number] = file
    return series


def stamps_of(numbers: Sequence[int], rate: float | None) -> list[int]:
    """Nanoseconds, where the numbers are those already, a Unix time in a larger unit, or count frames."""
    distinct = sorted(set(numbers))
    if len(distinct) == 1 < len(numbers):
        if rate is None:
            raise InputError(f"the images' stamps are all {'the same' if distinct[0] else 'zero'}; give --rate HZ")
        return [round(index * 1e9 / rate) for index in range(len(numbers))]
    factor: float | None = 1
    if len(distinct) > 1 and np.median(np.diff(distinct)) < _SHORTEST_PERIOD:
        factor = next((factor for factor in (1, 10**3, 10**6) if distinct[0] * factor in _THIS_CENTURY), None)
    if factor is None:
        if rate is None:
            raise InputError(
                f"the images have frame numbers ({distinct[0]}, {distinct[1]}, ...) but no stamps; give --rate HZ"
            )
        factor = 1e9 / rate
    elif rate is not None:
        logger.warning("the images have stamps, so the rate of %g Hz is not used", rate)
    if max(-distinct[0], distinct[-1]) * factor >= 2**63:
        raise InputError(f"the stamp {distinct[-1]} is out of range; is it in the right unit?")
    return [round(number * factor) for number in numbers]


def recorded_order(stamps: ArrayLike) -> list[int]:
    """The rows of a table as they stand, where the clock stepped back, or by stamp, where that is more regular."""
    given = np.asarray(stamps, np.int64)
    by_stamp = np.argsort(given, kind="stable")
    advances, sorted_advances = np.diff(given), np.diff(given[by_stamp])
    steps_back = np.count_nonzero(advances < 0)
    if not steps_back or steps_back > max(1, len(given) // 20):
        return by_stamp.tolist()
    usual = np.unique(np.percentile(advances, (5, 50, 95)))
    odd = (np.count_nonzero((a < usual[0] / 2) | (a > 1.5 * usual[-1])) for a in (advances, sorted_advances))
    return list(range(len(given))) if next(odd) <= next(odd) else by_stamp.tolist()


def mended(cameras: Mapping[str, Sequence[int]], others: Mapping[str, Sequence[int]]) -> dict[str, np.ndarray]:
    """Each table's times, for stamps in the order of recording."""
    tables = {**cameras, **others}
    times = {name: np.array(stamps, np.int64) for name, stamps in tables.items()}
    receipts = _receipts(times)
    clock: Clock[int] = Clock(list(cameras))
    clock.foresee(
        (name, stamp, None)
        for name, stamps in tables.items()
        for stamp in stamps[: OPENING * (1 if name in cameras else 16)]
    )
    streams = (zip(receipts[name].data, repeat(name), count(), stamps, strict=False) for name, stamps in tables.items())
    for received, name, row, stamp in heapq.merge(*streams):
        for timed in clock.add(name, stamp, row, received):
            times[name][timed.item] = timed.time
    for timed in clock.flush():
        times[timed.stream][timed.item] = timed.time
    return times


def _receipts(tables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """When the rows may have come: a usual interval passes at a step back, and where all tables pause for too long."""
    everything = np.sort(np.concatenate(list(tables.values())))
    pauses = np.diff(everything)
    receipts = {}
    for name, stamps in tables.items():
        advances = np.diff(stamps)
        usual = int(np.median(advances)) if len(advances) else 0
        voids = everything[:-1][pauses > max(LONGEST_GAP, 10 * usual)]
        advances[(advances < 0) | (np.diff(np.searchsorted(voids, stamps)) > 0)] = max(usual, 0)
        receipts[name] = np.cumsum(np.append(stamps[:1], advances))
    return receipts


def timed_items(name: str, times: np.ndarray, rows: Iterable[tuple[int, Item]]) -> dict[int, Timed[Item]]:
    """A camera's stamps and images by their times, in order."""
    timed = {time: Timed(name, time, *row) for time, row in zip(times.tolist(), rows, strict=True)}
    return dict(sorted(timed.items()))
