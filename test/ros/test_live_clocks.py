"""Drivers' clocks and IMUs. The library's tests have the variants; these show that the node goes through the same."""

import numpy as np

from benchmarks.node.feed import PERIOD
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.ros.conversions import imu_message, time_message


def test_a_step_of_the_clock_costs_no_frame_and_the_outputs_follow_it(start):
    feed = start()

    def with_gyro(pairs):
        feed.publish_gyro()
        return pairs

    feed.send(20, with_gyro)
    for step in -round(7.25 * PERIOD), 3600 * 10**9:
        feed.stamp += step
        feed.send(12, with_gyro)
        assert feed.settle().gyro == "used"
    relative = feed.messages["relative_pose"]
    for name in "odometry", "relative_pose":
        assert [stamp_of(message) for message in feed.messages[name]] == list(feed.steps)
    assert [stamp_of(message.transforms[0]) for message in feed.messages["tf"]] == list(feed.steps)
    assert [message.previous_stamp for message in relative[1:]] == [message.header.stamp for message in relative[:-1]]
    assert {message.status for message in relative[15:]} <= {"tracking", "still"}
    assert feed.motion_error(30) < 0.05 and feed.node.log.count("stepped by") == 2


def test_images_without_stamps_go_by_their_arrival(start):
    feed = start()

    def unstamped(pairs):
        for _, message in pairs:
            message.header.stamp = time_message(0)
        return pairs

    feed.send_until(lambda: len(feed.messages["odometry"]) >= 10, unstamped)
    assert np.diff(feed.recorder.trajectory().stamps).min() > 0 and "are all zero" in feed.node.log


def test_a_gyro_in_bunches_is_used(start):
    feed = start()

    def with_bunch(pairs):
        for index in range(10):
            feed.imu.publish(imu_message(feed.shuttle.sample(feed.step, feed.stamp + 30_000 * index), "imu"))
        return pairs

    feed.send(30, with_bunch)
    assert feed.settle().gyro == "used" and "come in bunches" in feed.node.log
