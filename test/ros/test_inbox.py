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


def test_a_frame_waits_for_a_punctual_imu_but_not_for_a_late_one(monkeypatch):
    monkeypatch.setattr(inbox_module, "_IMU_WAIT", 600.0)
    inbox = Inbox(2, 5e-9)

    def sample_stamps(frame_stamp):
        inbox.put_frame(Group(frame_stamp, (), False))
        return [sample.stamp for sample in inbox.take()[1]]

    assert sample_stamps(10) == []
    inbox.put_sample(Gyro(24, np.zeros(3)))
    assert sample_stamps(20) == [24]
    inbox.put_sample(Gyro(35, np.zeros(3)))
    assert sample_stamps(30) == [35]
    threading.Timer(0.05, inbox.put_sample, [Gyro(45, np.zeros(3))]).start()
    assert sample_stamps(40) == [45]
