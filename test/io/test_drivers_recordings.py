"""Recordings with the clocks, IMUs and codecs that real drivers have."""

from dataclasses import replace

import numpy as np
import pytest
from recordings import (
    BAG_FORMATS,
    GRAVITY,
    PERIOD,
    START,
    BagWriter,
    assert_gyro_comes_first,
    assert_same_frames,
    camchain,
    frames_of,
    noise_stream,
    save,
    write_folder,
)

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io import Frame, Gyro, open_dataset
from mcs_relpose_ros.io.split_imu import ImuMerger, accelerometer_beside
from mcs_relpose_ros.io.sync import Synchronizer

pytest.importorskip("rosbags")
MOMENT = START + 20 * PERIOD - 500
STEPS = [-3600 * 10**9, -round(7.25 * PERIOD), -3 * PERIOD, 3600 * 10**9]


@pytest.fixture
def chain(tmp_path):
    return save(tmp_path / "chain.yaml", camchain())


def record(folder, clock, kind="mcap", receipt=int):
    with BagWriter(folder, kind) as bag:
        for item in noise_stream(40):
            bag.time = receipt(item.stamp)
            bag.stream([replace(item, stamp=clock(item.stamp))])
    return bag.path


def restamp(folder, clock, tables="*"):
    for table in folder.glob(f"mav0/{tables}/data.csv"):
        header, *rows = (line.partition(",") for line in table.read_text().splitlines(keepends=True))
        table.write_text("".join(header) + "".join(f"{clock(int(stamp))},{rest}" for stamp, _, rest in rows))
    return folder


def assert_mended(dataset, clock):
    items = list(dataset)
    assert_same_frames(items, noise_stream(40))
    assert_gyro_comes_first(items)
    frames = frames_of(items)
    assert [frame.given_stamp or frame.stamp for frame in frames] == [clock(frame.stamp) for frame in frames]
    assert not any(frame.clock_jumped for frame in frames)
    expected = [(item.stamp, *item.rate) for item in noise_stream(40) if isinstance(item, Gyro)]
    assert [(item.stamp, *item.rate) for item in items if isinstance(item, Gyro)] == expected


@pytest.mark.parametrize("size", [*STEPS, 9 * PERIOD])
def test_a_bag_whose_clock_steps(tmp_path, chain, caplog, size):
    def clock(stamp):
        return stamp + size * (stamp > MOMENT)

    assert_mended(open_dataset(record(tmp_path, clock), chain), clock)
    assert len(caplog.records) == 1 and "stepped" in caplog.text


@pytest.mark.parametrize("kind", BAG_FORMATS)
@pytest.mark.parametrize("size", STEPS[:3])
def test_a_bag_whose_recorder_had_the_same_clock(tmp_path, chain, caplog, kind, size):
    def clock(stamp):
        return stamp + size * (stamp > MOMENT)

    assert_mended(open_dataset(record(tmp_path, clock, kind, clock), chain), clock)
    assert len(caplog.records) == 1 and "stepped" in caplog.text


@pytest.mark.parametrize("kind", BAG_FORMATS)
def test_a_bag_that_was_written_one_topic_after_the_other(tmp_path, chain, kind):
    with BagWriter(tmp_path, kind) as bag:
        for camera in 0, 1:
            for frame in frames_of(noise_stream(40)):
                bag.time = frame.stamp
                bag.image(f"/cam{camera}", frame.stamp, frame.images[camera])
    assert_same_frames(open_dataset(bag.path, chain), noise_stream(40))


@pytest.mark.parametrize("size", STEPS)
def test_a_folder_whose_clock_steps(tmp_path, caplog, size):
    def clock(stamp):
        return stamp + size * (stamp > MOMENT)

    assert_mended(open_dataset(restamp(write_folder(tmp_path, 40), clock)), clock)
    assert len(caplog.records) == 1 and "stepped" in caplog.text


def test_a_gap_is_no_step(tmp_path, chain, caplog):
    def clock(stamp):
        return stamp + 9 * PERIOD * (stamp > MOMENT)

    for dataset in (
        open_dataset(record(tmp_path, clock, receipt=clock), chain),
        open_dataset(restamp(write_folder(tmp_path / "folder", 40), clock)),
    ):
        assert [frame.stamp for frame in frames_of(dataset)] == [clock(START + index * PERIOD) for index in range(40)]
    assert not caplog.text


def test_stamps_of_zero(tmp_path, chain, caplog):
    frames = frames_of(open_dataset(record(tmp_path, lambda _: 0), chain))
    assert [(frame.stamp - START) // PERIOD for frame in frames] == list(range(40)) and "all zero" in caplog.text
    with pytest.raises(InputError, match="all zero, and the bag's own times"):
        list(open_dataset(record(tmp_path, lambda _: 0, "ros1", lambda stamp: START + (stamp - START) // 1000), chain))
    folder = restamp(write_folder(tmp_path / "folder"), lambda _: 0)
    with pytest.raises(InputError, match="all zero; give --rate"):
        open_dataset(folder)
    assert [frame.stamp for frame in open_dataset(folder, rate=20)] == [index * PERIOD for index in range(6)]
    assert "all zero; carrying on without the IMU" in caplog.text


def test_samples_that_share_their_stamps(tmp_path, chain):
    def clock(stamp):
        return stamp if (stamp - START) % PERIOD == 0 else stamp - (stamp - START) % PERIOD + 4 * PERIOD // 5 + 1000

    assert_mended(open_dataset(record(tmp_path, clock), chain), int)
    assert_mended(open_dataset(restamp(write_folder(tmp_path / "folder", 40), clock)), int)


@pytest.mark.parametrize("chosen", [None, "/turn", "/push"])
@pytest.mark.parametrize("period", [4_000_000, 15_873_016])
def test_a_gyro_and_an_accelerometer_at_their_own_rates(tmp_path, chain, caplog, chosen, period):
    def force(stamp):
        return GRAVITY + (stamp - START) / 1e9

    pushes = [Gyro(stamp, np.zeros(3), force(stamp)) for stamp in range(START, START + 13 * PERIOD, period)]
    with BagWriter(tmp_path, "mcap") as bag:
        for item in sorted([*noise_stream(12), *pushes], key=lambda item: item.stamp):
            if isinstance(item, Frame):
                bag.stream([item])
            else:
                bag.gyro(*(("/turn", replace(item, acceleration=None)) if item.rate.any() else ("/push", item)))
    samples = [item for item in open_dataset(bag.path, chain, imu_topic=chosen) if isinstance(item, Gyro)]
    assert len(samples) == 60 and not caplog.text
    assert all(sample.rate[2] == 0.5 and np.allclose(sample.acceleration, force(sample.stamp)) for sample in samples)


def test_the_rates_go_on_while_the_accelerometer_is_silent():
    merger, merged = ImuMerger(), []
    for stamp in range(0, 10**9, 5_000_000):
        merged += merger.add_gyro(Gyro(stamp, np.ones(3)))
        if not 3e8 < stamp < 7e8:
            merged += merger.add_acceleration(stamp, GRAVITY)
        assert stamp - (merged[-1].stamp if merged else 0) <= 10**8
    assert [sample.stamp for sample in merged] == list(range(0, 10**9, 5_000_000))
    assert all((s.acceleration is None) == (3.5e8 < s.stamp < 7e8) for s in merged)
    assert [accelerometer_beside(name) for name in ("/d435/gyro/sample", "/gyrodrive/imu")] == [
        "/d435/accel/sample",
        "",
    ]


@pytest.mark.parametrize(("form", "named"), [("h264", "H.264"), ("bgr8; hevc", "H.265"), ("", "H.264 or H.265")])
def test_video_in_place_of_images_is_named(tmp_path, chain, form, named):
    with BagWriter(tmp_path, "mcap") as bag:
        for topic in "/cam0/compressed", "/cam1/compressed":
            bag.write(
                topic, "sensor_msgs/CompressedImage", bag.header(START), form, np.array([0, 0, 0, 1, 103] * 9, "B")
            )
    with pytest.raises(InputError, match=f"/cam0/compressed: the images are {named} video.*republish"):
        open_dataset(bag.path, chain)


@pytest.mark.parametrize("ratio", [2, 4, 8])
def test_a_slow_camera_is_waited_for_in_its_turn_and_is_dead_only_when_it_stops(caplog, ratio):
    synchronizer = Synchronizer(["fast", "slow"])
    for index in range(100):
        cameras = (0, 1) if index % ratio == 0 and index < 60 else (0,)
        groups = [group for camera in cameras for group in synchronizer.add(camera, START + index * PERIOD, index)]
        if index < 24:
            caplog.clear()  # Its rate is not known yet.
        elif index < 60:
            assert [group.items for group in groups] == [(index, index if 1 in cameras else None)] and not caplog.text
    assert "no images from slow" in caplog.text
