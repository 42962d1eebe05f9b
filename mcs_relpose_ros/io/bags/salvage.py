"""Reads a bag file from its start, without the index that a recorder writes last and that a crash takes away."""

import bz2
import importlib
import io
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MAX_RECORD = 1 << 30
_MAX_UNREADABLE_ROWS = 1000


class Record(NamedTuple):
    topic: str
    kind: str
    time: int
    """When it was recorded, in nanoseconds."""
    data: bytes


def magic_of(path: Path) -> bytes:
    """Which of the three formats the file starts like, or nothing."""
    with path.open("rb") as file:
        head = file.read(16)
    return next((magic for magic in (ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC) if head.startswith(magic)), b"")


def salvage(path: Path) -> Iterator[Record]:
    """Every message that is still whole."""
    magic = magic_of(path)
    if magic == SQLITE_MAGIC:
        yield from _sqlite(path)
    elif magic:
        with path.open("rb") as file:
            file.seek(len(magic))
            yield from _ros1(file, {}) if magic == ROS1_MAGIC else _mcap(file, {}, {})


def _decompressor(compression: str) -> Any:
    if compression == "bz2":
        return bz2.BZ2Decompressor()
    if compression == "lz4":
        return importlib.import_module("lz4.frame").LZ4FrameDecompressor()
    # Which of these rosbags brings along depends on its version and on Python's.
    for name in ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            return importlib.import_module(name).ZstdDecompressor()
    return importlib.import_module("zstandard").ZstdDecompressor().decompressobj()


def _inflate(compression: str, data: bytes) -> bytes:
    """As much as there is of a chunk, which may be cut short."""
    if compression in ("", "none"):
        return data
    try:
        return _decompressor(compression).decompress(data)
    except Exception:  # Each of the libraries has its own kind for corrupt data.
        return b""


def _ros2_record(topic: str, kind: str, time: int, data: bytes) -> Record:
    return Record(topic, kind, time, _inflate("zstd", data) if data.startswith(_ZSTD_MAGIC) else data)


def _sized(source: BinaryIO, length_format: str = "<I") -> tuple[bytes, bool]:
    """A block that follows its length, and whether it is whole. Raises struct.error at the end of the data."""
    (length,) = struct.unpack(length_format, source.read(struct.calcsize(length_format)))
    data = source.read(length) if length <= _MAX_RECORD else b""
    return data, len(data) == length


def _text(source: BinaryIO) -> str:
    return _sized(source)[0].decode(errors="replace")


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    source, fields = io.BytesIO(header), {}
    while source.tell() < len(header):
        name, _, value = _sized(source)[0].partition(b"=")
        fields[name] = value
    return fields


def _ros1(source: BinaryIO, connections: dict[bytes, tuple[str, str]], in_chunk: bool = False) -> Iterator[Record]:
    with suppress(struct.error, KeyError, UnicodeDecodeError):
        while True:
            header = _ros1_fields(_sized(source)[0])
            data, whole = _sized(source)
            if header[b"op"] == b"\x05" and not in_chunk:
                yield from _ros1(io.BytesIO(_inflate(header[b"compression"].decode(), data)), connections, True)
            elif header[b"op"] == b"\x07":
                kind = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
                connections[header[b"conn"]] = header[b"topic"].decode(), kind
            elif header[b"op"] == b"\x02" and whole and header[b"conn"] in connections:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield Record(*connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data)


def _mcap(
    source: BinaryIO, schemas: dict[bytes, str], channels: dict[bytes, tuple[str, str]], in_chunk: bool = False
) -> Iterator[Record]:
    with suppress(struct.error):
        while (opcode := source.read(1)) not in (b"", b"\0", b"\x0f"):
            data, whole = _sized(source, "<Q")
            body = io.BytesIO(data)
            if opcode == b"\x03":
                key = body.read(2)
                schemas[key] = _text(body)
            elif opcode == b"\x04":
                key, schema = body.read(2), body.read(2)
                channels[key] = _text(body), schemas.get(schema, "")
            elif opcode == b"\x05" and whole and data[:2] in channels:
                yield _ros2_record(*channels[data[:2]], struct.unpack_from("<Q", data, 6)[0], data[22:])
            elif opcode == b"\x06" and not in_chunk:
                body.seek(28)  # Past two times, the size and the checksum.
                content = _inflate(_text(body), _sized(body, "<Q")[0])
                yield from _mcap(io.BytesIO(content), schemas, channels, True)


def _sqlite(path: Path) -> Iterator[Record]:
    uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
        # Without this, SQLite refuses a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema=ON")
        topics = {key: (name, kind) for key, name, kind in database.execute("SELECT id, name, type FROM topics")}
        key = unreadable = 0
        while unreadable < _MAX_UNREADABLE_ROWS:
            try:
                query = "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1"
                row = database.execute(query, (key,)).fetchone()
            except sqlite3.DatabaseError:
                key, unreadable = key + 1, unreadable + 1
                continue
            if row is None or row[0] <= key:
                return
            key, unreadable = row[0], 0
            if row[1] in topics and isinstance(row[3], bytes):
                yield _ros2_record(*topics[row[1]], row[2], row[3])
