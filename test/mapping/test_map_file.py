"""The file is written whole or not at all, and read without trust."""

import errno
import math
import os
import pickle
import shutil
import signal
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import cv2
import numpy as np
import pytest
from circuit import RIG, show

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.mapping.graph import EDGE, NODE
from mcs_relpose_ros.mapping.storage import read_map, write_map
from mcs_relpose_ros.odometry import Odometry, Settings

KILLED_WHILE_WRITING = """
import math, os, pathlib, signal, sys
from mcs_relpose_ros.mapping import storage
path = pathlib.Path(sys.argv[1])
atlas = storage.read_map(path, math.inf)
storage.give_way = lambda: os.kill(os.getpid(), signal.SIGKILL)
storage.write_map(atlas, path)
"""


@pytest.fixture
def path(lap_map, tmp_path):
    return shutil.copy(lap_map, tmp_path / "map.mcs")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """The bytes of a map with a few places and a loop."""
    odometry, path = Odometry(RIG, Settings(mapping=True)), tmp_path_factory.mktemp("small") / "map.mcs"
    show(odometry, [*range(20), None, None, 1, 2])
    odometry.save_map(path)
    assert odometry.map_status().loops
    return path.read_bytes()


def signed(data):
    """With the checksum that makes its damage pass for content."""
    return bytes(data[:-4]) + struct.pack("<I", zlib.crc32(data[:-4]))


def test_what_is_written_is_read(path):
    atlas = read_map(path, math.inf)
    write_map(atlas, path)
    again = read_map(path, math.inf)
    assert np.array_equal(again.graph.nodes, atlas.graph.nodes) and np.array_equal(again.graph.edges, atlas.graph.edges)
    assert all(np.array_equal(again.places[id].features, place.features) for id, place in atlas.places.items())
    assert again.rig.cameras[1].intrinsics == pytest.approx(RIG.cameras[1].intrinsics, rel=0.01)


def test_a_file_of_version_1_still_places_its_rig():
    """The sample is never written again. It is of frame 0 of the circuit, and the image is frame 1."""
    sample = Path(__file__).with_name("version_1.mcs")
    pair = np.hsplit(cv2.imread(str(sample.with_suffix(".jpg")), cv2.IMREAD_GRAYSCALE), 2)
    pose = Odometry(read_map(sample, math.inf).rig, map=sample).process(0, [image.copy() for image in pair]).T_map_body
    assert pose[:3, 3] == pytest.approx((0.3, 0.016, 0), abs=0.02)


def test_a_kill_leaves_the_old_map_whole(path, lap_map):
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == lap_map.read_bytes()


def test_a_full_disk_leaves_the_old_map_and_nothing_else(path, lap_map, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"map\.mcs: No space left"):
        Odometry(RIG, Settings(mapping=True)).save_map(path)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == lap_map.read_bytes()


def test_neither_the_given_map_nor_any_other_file_is_replaced(path, lap_map):
    notes, link, odometry = path.with_name("notes"), path.with_name("link"), Odometry(RIG, Settings(mapping=True))
    notes.write_text("mine")
    link.symlink_to(path)
    odometry.load_map(path)
    for target in path, link, notes, path.parent:
        with pytest.raises(InputError, match="name another file"):
            odometry.save_map(target)
    assert path.read_bytes() == lap_map.read_bytes() and notes.read_text() == "mine"


SPOILT = {
    "is not a map": [lambda _: b"", lambda _: b"SQLite format 3\0" * 9, lambda _: pickle.dumps({"places": [0] * 99})],
    "from a newer release": [lambda data: data[:8] + b"\2" + data[9:]],
    "should have": [lambda data: data[:-1], lambda data: data + b"\0", lambda data: data[: len(data) // 2]],
    "cut short": [lambda data: data[:40]],
    "checksum": [lambda data: data[:-999] + bytes([data[-999] ^ 1]) + data[-998:]],
    "header": [lambda data: data[:12] + b"\xff" * 4 + data[16:], lambda data: data.replace(b'"step"', b'"stop"')],
}


@pytest.mark.parametrize("words", SPOILT)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(small, tmp_path, words):
    for spoil in SPOILT[words]:
        (tmp_path / "bad.mcs").write_bytes(spoil(small))
        with pytest.raises(InputError, match=rf"bad\.mcs: .*{words}"):
            Odometry(RIG, map=tmp_path / "bad.mcs")


def test_a_map_beyond_the_memory_limit_and_a_pipe_are_refused_unread(path):
    with pytest.raises(InputError, match="map_memory allows 1"):
        Odometry(RIG, Settings(map_memory=1.0), map=path)
    os.mkfifo(pipe := path.with_name("pipe"))
    with pytest.raises(InputError, match="is not a file"):
        Odometry(RIG, map=pipe)


@pytest.mark.filterwarnings("error")
def test_a_fuzzed_file_is_refused_or_harmless(small, tmp_path):
    """Most of the damage goes to the header and the graph, as a patch may hold any bytes."""
    rng, path, refused, trials = np.random.default_rng(0), tmp_path / "fuzzed.mcs", 0, 120
    path.write_bytes(small)
    graph, start = read_map(path, math.inf).graph, 16 + struct.unpack_from("<I", small, 12)[0]
    words = (len(graph.nodes) * NODE.itemsize + len(graph.edges) * EDGE.itemsize) // 8
    for trial in range(trials):
        data = bytearray(small)
        if trial % 4 == 0:
            data[rng.integers(16, start)] = rng.choice(list(b'0123456789-e.,"[]{}'))
        elif trial % 4 == 1:
            at = start + 8 * words + rng.integers(1000)
            data[at : at + 4] = rng.bytes(4)
        else:
            value = rng.choice([np.nan, np.inf, 0, -1, 5e-324, 1e-9, 15, 1e8, 1e29, 1e300])
            struct.pack_into("<d", data, start + 8 * rng.integers(words), value)
        path.write_bytes(signed(data))
        try:
            odometry = Odometry(RIG, Settings(mapping=trial % 8 > 3), map=path)
        except InputError:
            refused += 1
            continue
        assert all(np.isfinite(estimate.T_map_body).all() for estimate in show(odometry, [3, 4]))
        assert np.isfinite(odometry.map_outline().points).all()
    assert 0.2 * trials < refused < 0.9 * trials
