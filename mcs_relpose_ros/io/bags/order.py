"""A bag whose recorder's own clock was set back. Readers sort by that clock, which shuffles old messages into new."""

import sqlite3
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from mcs_relpose_ros.io.bags.salvage import MCAP_MAGIC, SQLITE_MAGIC, Record, magic_of

_LEAST_STEP, _MOST_STEPS = 20_000_000, 20


def was_set_back(files: Sequence[Path], reader: Any) -> bool:
    """Whether the times, as they are stored, go back a few times, and in all topics at once. Only indexes are read.

    A converter that writes one topic after the other goes back too, but never within a topic.
    """
    entries = _ros1_index(reader) if hasattr(reader, "indexes") else np.concatenate(list(map(_ros2_index, files)))
    topics, times = entries.T
    steps = _steps(times)
    return 0 < steps <= _MOST_STEPS and any(_steps(times[topics == topic]) == steps for topic in np.unique(topics))


def never_back(records: Iterable[Record]) -> Iterator[Record]:
    """With times that go on where the recorder's went back."""
    offset, latest = 0, None
    for record in records:
        if latest is not None and record.time + offset < latest - _LEAST_STEP:
            offset = latest - record.time
        latest = record.time + offset
        yield record._replace(time=latest)


def _steps(times: np.ndarray) -> int:
    return int((np.diff(times) < -_LEAST_STEP).sum())


def _as_rows(rows: Iterable[Sequence[int]], columns: int) -> np.ndarray:
    return np.fromiter((value for row in rows for value in row), np.int64).reshape(-1, columns)


def _ros1_index(reader: Any) -> np.ndarray:
    """Rows of a topic's number and a time, in the order of storage."""
    rows = _as_rows(((key, e.time, e.chunk_pos, e.offset) for key, index in reader.indexes.items() for e in index), 4)
    return rows[np.lexsort((rows[:, 3], rows[:, 2])), :2]


def _ros2_index(path: Path) -> np.ndarray:
    magic = magic_of(path)
    if magic != SQLITE_MAGIC:
        return _mcap_index(path) if magic == MCAP_MAGIC else _as_rows((), 2)
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        # The first query needs only SQLite's index. The second reads pages all over the file.
        rows = _as_rows(database.execute("SELECT id, timestamp FROM messages ORDER BY timestamp"), 2)
        if not _steps(rows[np.argsort(rows[:, 0]), 1]):
            return _as_rows((), 2)
        return _as_rows(database.execute("SELECT topic_id, timestamp FROM messages ORDER BY id"), 2)


def _mcap_index(path: Path) -> np.ndarray:
    """Each chunk is followed by an index for each of its channels, of times and offsets."""
    parts, chunk = [_as_rows((), 4)], 0
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        while len(head := file.read(9)) == 9 and head[0] not in (0x00, 0x0F):
            end = file.tell() + struct.unpack("<Q", head[1:])[0]
            chunk += head[0] == 0x06
            if head[0] == 0x07:
                channel, size = struct.unpack("<HI", file.read(6))
                times, offsets = np.frombuffer(file.read(size), "<i8").reshape(-1, 2).T
                parts.append(np.column_stack(np.broadcast_arrays(channel, times, chunk, offsets)))
            file.seek(end)
    rows = np.concatenate(parts)
    return rows[np.lexsort((rows[:, 3], rows[:, 2])), :2]
