"""A bag's topics and messages, through rosbags where the bag is whole and by salvage where it is not."""

import logging
import sqlite3
import struct
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.bags.order import never_back, was_set_back
from mcs_relpose_ros.io.bags.salvage import ROS1_MAGIC, Record, magic_of, salvage
from mcs_relpose_ros.io.text import how_to_install, naming, natural_order

logger = logging.getLogger(__name__)

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO, IMU, TF = "sensor_msgs/msg/CameraInfo", "sensor_msgs/msg/Imu", "tf2_msgs/msg/TFMessage"
TWISTS = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
_SUFFIXES = (".bag", ".active", ".db3", ".mcap", ".zstd")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return any(file.suffix.lower() in _SUFFIXES[2:] for file in _storage_files(path))
    return path.is_file() and (path.suffix.lower() in _SUFFIXES or bool(magic_of(path)))


def _storage_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted((file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES), key=natural_order)


def full_name(topic: str) -> str:
    """ROS 1 records a topic as it was typed, with or without its leading slash."""
    return "/" + topic.strip().strip("/")


class Bag:
    def __init__(self, path: Path) -> None:
        try:
            from rosbags.typesys import Stores, get_types_from_msg, get_typestore
        except ImportError:
            raise InputError(f"{path}: reading a bag needs rosbags: {how_to_install('rosbags')}") from None
        self.path = path
        self.kinds: dict[str, str] = {}
        """The message type of each topic that has messages."""
        self.counts: Counter[str] = Counter()
        with naming(path):
            self._ros1 = path.is_file() and magic_of(path) == ROS1_MAGIC
            self._damaged = self._set_back = False
            self._survey()
        # The few types that we read are the same in every distribution, so the bag's own definitions are not needed.
        self._types = get_typestore(Stores.ROS1_NOETIC if self._ros1 else Stores.ROS2_HUMBLE)
        if TF not in self._types.types:
            self._types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))

    def topics(self, *kinds: str) -> list[str]:
        return sorted((topic for topic, kind in self.kinds.items() if kind in kinds), key=natural_order)

    def messages(self, topics: Collection[str]) -> Generator[tuple[str, Any], None, None]:
        """Topics and their messages, in the order of recording."""
        with closing(self.received(topics)) as entries:
            yield from ((topic, message) for topic, message, _ in entries)

    def first(self, topic: str, count: int = 1) -> list[Any]:
        with closing(self.received([topic])) as entries:
            return [message for _, message, _ in islice(entries, count)]

    def received(self, topics: Collection[str]) -> Generator[tuple[str, Any, int], None, None]:
        """As `messages`, and when each was recorded."""
        from rosbags.serde import SerdeError

        deserialize = self._types.deserialize_ros1 if self._ros1 else self._types.deserialize_cdr
        corrupt = 0
        for record in self._records(topics):
            try:
                message = deserialize(record.data, record.kind)
            except (SerdeError, AssertionError, IndexError, ValueError, struct.error):
                corrupt += 1
            else:
                yield record.topic, message, record.time
        if corrupt:
            logger.warning("%s: left out %d corrupt messages", self.path, corrupt)

    def _reader(self) -> Any:
        from rosbags import rosbag1, rosbag2

        return rosbag1.Reader(self.path) if self._ros1 else rosbag2.Reader(self.path)

    def _survey(self) -> None:
        try:
            with self._reader() as reader:
                for connection in reader.connections:
                    self._count(connection.topic, connection.msgtype, connection.msgcount)
                with suppress(sqlite3.Error, struct.error, ValueError, OverflowError, OSError):  # Reading finds damage.
                    self._set_back = was_set_back(_storage_files(self.path), reader)
        except PermissionError:
            raise
        except Exception as error:  # A damaged bag fails in rosbags, SQLite or a decompressor, each in its own way.
            self._damaged = True
            for record in self._salvage():
                self._count(record.topic, record.kind, 1)
            if not self.counts:
                raise InputError(f"not a bag that can be read: {error}") from None
            text = "%s: the bag is cut short or damaged; reading the %d messages that are whole"
            logger.warning(text, self.path, self.counts.total())

    def _count(self, topic: str, kind: str, count: int) -> None:
        if count:
            self.kinds[full_name(topic)] = kind
            self.counts[full_name(topic)] += count

    def _salvage(self) -> Iterator[Record]:
        for file in _storage_files(self.path):
            yield from (record._replace(topic=full_name(record.topic)) for record in salvage(file))

    def _records(self, topics: Collection[str]) -> Iterator[Record]:
        latest: dict[str, int] = {}
        if topics and not self._damaged and not self._set_back:
            try:
                with self._reader() as reader:
                    # rosbags finds no message of a topic whose QoS was edited in metadata.yaml, so ask the storage.
                    storages = getattr(getattr(reader, "storage", None), "storages", [reader])
                    connections = [c for s in storages for c in s.connections if full_name(c.topic) in topics]
                    for connection, time, data in reader.messages(connections):
                        topic = full_name(connection.topic)
                        latest[topic] = time
                        yield Record(topic, connection.msgtype, time, data)
                return
            except Exception as error:  # As in `_survey`.
                logger.warning("%s: the bag is damaged (%s); reading on from what is whole", self.path, error)
        stored = never_back(self._salvage()) if self._set_back else self._salvage()
        yield from (r for r in stored if r.topic in topics and r.time > latest.get(r.topic, -1))
