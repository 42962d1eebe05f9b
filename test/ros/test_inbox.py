import threading

import numpy as np

from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.io.sync import Group
from mcs_relpose_ros.ros import inbox as inbox_module
from mcs_relpose_ros.ros.inbox import Inbox


def test_the_newest_frames_are_kept_and_a_dropped_clock_jump_is_passed_on():
    inbox = Inbox(2, 0.0)
    for stamp in range(5):
        inbox.put_frame(Group(stamp, (), stamp == 1))
    frames = [inbox.take()[0] for _ in range(2)]
    assert [(frame.stamp, frame.clock_jumped) for frame in frames] == [(3, True), (4, False)]
    assert inbox.dropped == 3
    inbox.close()
    assert inbox.take() is None


def sample_stamps(inbox, frame_stamp, stamps=None):
    inbox.put_frame(Group(frame_stamp, (), False, stamps))
    return [sample.stamp for sample in inbox.take()[1]]


def put_later(inbox, *stamps):
    threading.Timer(0.05, lambda: [inbox.put_sample(Gyro(stamp, np.zeros(3))) for stamp in stamps]).start()


def test_a_frame_waits_for_an_imu_that_has_been_punctual(monkeypatch):
    monkeypatch.setattr(inbox_module, "_IMU_WAIT", 600.0)
    inbox = Inbox(2, 5e-9)
    assert sample_stamps(inbox, 10) == [] and inbox.lacks_sample
    inbox.put_sample(Gyro(15, np.zeros(3)))
    assert not inbox.lacks_sample
    put_later(inbox, 24, 25)
    assert sample_stamps(inbox, 20) == [15, 24, 25]
    inbox.imu_time_shift = 8e-9
    put_later(inbox, 35, 38, 42)
    assert sample_stamps(inbox, 30, (30, 34)) == [35, 38, 42]


def test_a_late_imu_is_not_waited_for_again(monkeypatch):
    monkeypatch.setattr(inbox_module, "_IMU_WAIT", 0.01)
    inbox = Inbox(2, 0.0)
    inbox.put_sample(Gyro(10, np.zeros(3)))
    assert sample_stamps(inbox, 10) == [10]
    assert sample_stamps(inbox, 20) == []
    inbox.put_sample(Gyro(20, np.zeros(3)))
    monkeypatch.setattr(inbox_module, "_IMU_WAIT", 5.0)
    put_later(inbox, 30)
    assert sample_stamps(inbox, 30) == [20]


def test_an_imu_that_is_later_than_the_next_frame_is_waited_for_until_the_queue_is_full(monkeypatch):
    monkeypatch.setattr(inbox_module, "_IMU_WAIT", 600.0)
    inbox = Inbox(3, 0.0)
    assert sample_stamps(inbox, 10) == sample_stamps(inbox, 20) == []
    inbox.put_sample(Gyro(10, np.zeros(3)))
    put_later(inbox, 30)
    assert sample_stamps(inbox, 30) == [10, 30]
    for stamp in 40, 50, 60:
        inbox.put_frame(Group(stamp, ()))
    assert inbox.take()[0].stamp == 40
