"""A map's file. docs/maps.md describes the layout. Reading trusts nothing in it."""

import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.mapping.atlas import FEATURE_BYTES, Atlas
from mcs_relpose_ros.mapping.graph import EDGE, NODE
from mcs_relpose_ros.mapping.integrity import check_graph, check_place, check_rig, require
from mcs_relpose_ros.mapping.place import Place
from mcs_relpose_ros.mapping.records import FEATURE
from mcs_relpose_ros.mapping.worker import give_way

MAGIC, VERSION = b"\x89MCSMAP\n", 1
_START, _CHECKSUM = struct.Struct("<8sII"), struct.Struct("<I")  # the magic, the version and the header's length
_MAX_HEADER = 100_000
_CAMERA = ("model", "width", "height", "intrinsics", "distortion", "T_body_camera", "name", "time_shift", "readout")


def may_replace(path: Path, given: Iterable[Path]) -> bool:
    """Whether nothing is there, or a map that is none of those `given`."""
    try:
        if not path.exists():
            return True
        if not path.is_file() or any(other.exists() and path.samefile(other) for other in given):
            return False
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


def write_map(atlas: Atlas, path: Path) -> None:
    """Replace `path` whole or not at all."""
    target = Path(os.path.realpath(path))
    draft, checksum = target.with_name(f".{target.name}.{os.getpid()}.{id(atlas)}"), 0
    with naming(path):
        try:
            with draft.open("wb") as file:
                for part in _parts(atlas):
                    file.write(part)
                    checksum = zlib.crc32(part, checksum)
                file.write(_CHECKSUM.pack(checksum))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def read_map(path: Path, memory: float, rig: Rig | None = None) -> Atlas:
    """`memory` is the most bytes that it may take, and `rig` the one that it must suit."""
    with naming(path):
        if path.exists() and not path.is_file():
            raise InputError("is not a file")
        with path.open("rb") as file:
            atlas = _read(_Reader(file), os.fstat(file.fileno()).st_size, memory, rig)
    if rig:
        atlas.adopt(rig)
    atlas.seal()
    return atlas


def _parts(atlas: Atlas) -> Iterator[bytes]:
    graph, places = atlas.graph, [atlas.places[id] for id in sorted(atlas.places)]
    header = {
        "cameras": [
            {key: np.asarray(getattr(camera, key)).tolist() for key in _CAMERA} for camera in atlas.rig.cameras
        ],
        "body": atlas.rig.body,
        "step": atlas.step,
        "level": graph.level,
        "nodes": len(graph.nodes),
        "edges": len(graph.edges),
        "places": len(places),
        "features": sum(len(place.features) for place in places),
    }
    text = json.dumps(header).encode()
    yield _START.pack(MAGIC, VERSION, len(text)) + text
    yield graph.nodes.tobytes() + graph.edges.tobytes()
    yield np.array([len(place.features) for place in places], "<u4").tobytes()
    yield np.array([place.centres for place in places], "<f8").tobytes()
    for place in places:
        give_way()
        assert place.descriptors.size  # which fills them in
        yield place.features.tobytes()


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self.checksum = file, 0

    def take(self, size: int) -> bytearray:
        data = bytearray(self._file.read(size))
        require(len(data) == size, "it is cut short")
        self.checksum = zlib.crc32(data, self.checksum)
        return data

    def array(self, dtype: Any, count: int) -> np.ndarray:
        return np.frombuffer(self.take(np.dtype(dtype).itemsize * count), dtype)


def _read(reader: _Reader, size: int, memory: float, rig: Rig | None) -> Atlas:
    magic, version, length = _START.unpack(reader.take(_START.size)) if size >= _START.size else (b"", 0, 0)
    if magic != MAGIC:
        raise InputError("is not a map; `mcs-relpose run --mapping` writes one as map.mcs")
    if version > VERSION:
        raise InputError(f"has the format version {version}, from a newer release; this one reads {VERSION}")
    require(version == VERSION and length < _MAX_HEADER, "its header is unreadable")
    atlas, (nodes, edges, places, features) = _header(reader.take(length))
    graph, cameras, fixed = atlas.graph, len(atlas.rig), nodes * NODE.itemsize + edges * EDGE.itemsize
    due = _START.size + length + fixed + places * (4 + 24 * cameras) + features * FEATURE.itemsize + _CHECKSUM.size
    require(size == due, f"it has {size} bytes, and should have {due}")
    if (needed := fixed + features * FEATURE_BYTES) > memory:
        raise InputError(f"needs {needed / 1e6:.1f} MB, but the setting map_memory allows {memory / 1e6:g}")
    if rig:
        check_rig(atlas.rig, rig)
    graph.nodes, graph.edges = reader.array(NODE, nodes), reader.array(EDGE, edges)
    counts, centres = reader.array("<u4", places).tolist(), reader.array("<f8", 3 * cameras * places)
    require(sum(counts) == features, "its features do not add up")
    parts, checksum = [reader.array(FEATURE, count) for count in counts], reader.checksum
    require(_CHECKSUM.unpack(reader.take(_CHECKSUM.size))[0] == checksum, "its checksum is wrong")
    with np.errstate(all="ignore"):
        check_graph(graph)
        hosts = graph.nodes[graph.nodes["depth"] > 0]
        require(len(hosts) == places, "its places do not add up")
        for node, part, own in zip(hosts, parts, centres.reshape(-1, cameras, 3), strict=True):
            give_way()
            check_place(place := Place(part, own.copy(), float(node["depth"])))
            atlas.add_place(int(node["id"]), place)
    graph.next_id = int(max(graph.nodes["id"].max(), graph.edges["id"].max(initial=0))) + 1
    return atlas


def _header(text: bytearray) -> tuple[Atlas, list[int]]:
    try:
        header = json.loads(text)
        rig = Rig([Camera(**{key: entry[key] for key in _CAMERA}) for entry in header["cameras"]], header["body"])
        atlas, counts = (
            Atlas(rig, float(header["step"])),
            [header[key] for key in ("nodes", "edges", "places", "features")],
        )
        atlas.graph.level = header["level"] is True
        sound = all(type(count) is int and count >= 0 for count in counts) and 1e-6 < atlas.step < 1
    except (InputError, ValueError, TypeError, KeyError, RecursionError, OverflowError):
        sound = False
    require(sound, "its header is unreadable")
    return atlas, counts


@contextmanager
def naming(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (InputError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
