"""When the player sends what."""

import numpy as np

from mcs_relpose_ros.io.dataset import Frame, Gyro, Wheels, interleave
from mcs_relpose_ros.ros.schedule import Exposure, schedule

MS, START = 10**6, 10**15
IMAGES = (np.zeros((2, 3), np.uint8), np.ones((2, 3), np.uint8))


def events(frames, sample_times, shift=0.0, **options):
    """(milliseconds, what), without the frames' announcements."""
    samples = [Gyro(START + time * MS + round(1e9 * shift), np.zeros(3)) for time in sample_times]
    return [
        ((time - START) // MS, f"cam{item.camera}" if isinstance(item, Exposure) else "imu")
        for time, item in schedule(interleave(frames, samples, shift), shift, **options)
        if not isinstance(item, Frame)
    ]


def test_an_imu_that_begins_before_the_images_and_is_read_ahead_goes_out_on_time():
    frames = [Frame(START + time * MS, IMAGES) for time in (0, 50)]
    sent = events(frames, range(-1000, 400, 5), shift=0.03)
    assert [time for time, what in sent if what == "imu"] == list(range(-1000, 51, 5))
    assert sent[200:203] == [(0, "imu"), (0, "cam0"), (0, "cam1")]


def test_each_image_has_its_own_time_and_the_covering_sample_is_never_late():
    frames = [Frame(START, IMAGES, stamps=(START, START + 20 * MS))]
    assert events(frames, [-90, 10, 110]) == [(-90, "imu"), (0, "cam0"), (10, "imu"), (20, "imu"), (20, "cam1")]


def test_a_stray_sample_neither_covers_a_frame_nor_makes_a_pause():
    samples = [Gyro(START + time * MS, np.zeros(3)) for time in (0, 10**7, -(10**7), 50)]
    times = [time for time, _ in schedule([*samples, Frame(START, IMAGES), Frame(START + 50 * MS, IMAGES)], 0.0)]
    assert len(times) == 10 and times == sorted(times) and times[-1] - times[0] == 50 * MS


def test_joined_images_are_one_exposure():
    _, (_, exposure) = schedule([Frame(START, IMAGES)], 0.0, joined=True)
    np.testing.assert_array_equal(exposure.image, np.hstack(IMAGES))


def test_the_wheels_that_a_frame_brings_ahead_go_out_on_their_own_clock():
    wheels = tuple(Wheels(stamp, 1.0) for stamp in range(100, 400, 40))
    frames = [Frame(100, (None,), wheels=wheels), Frame(200, (None,))]
    events = [(time, item.stamp) for time, item in schedule(frames, 0.0, wheel_time_shift=20e-9)]
    assert events == [(80, 100), (100, 140), (100, 100), (160, 180), (200, 220), (200, 200)]
