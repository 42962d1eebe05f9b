"""A misbehaving robot. This is the short form of benchmarks/node_soak.py, and what the node says meanwhile."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus

from benchmarks import node_soak
from benchmarks.node_feed import Shuttle, ShuttleFeed
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.ros.conversions import image_message, time_message
from mcs_relpose_ros.ros.harness import pose_in
from mcs_relpose_ros.simulation import surround_rig


def replaced(pairs, cameras, change):
    def image(message):
        return change(np.frombuffer(message.data, np.uint8).reshape(message.height, message.width))

    return [(i, image_message(stamp_of(m), "", image(m)) if i in cameras else m) for i, m in pairs]


class TestOneNodeThroughEveryFault:
    @pytest.fixture(scope="class")
    @staticmethod
    def survivor(ros, shuttle, tmp_path_factory):
        with ShuttleFeed(tmp_path_factory.mktemp("survivor"), shuttle) as feed:
            feed.connect()
            feed.send(10)
            yield feed

    @pytest.mark.parametrize("fault", node_soak.FAULTS, ids=lambda fault: fault.__name__)
    def test_recovery_within_five_frames(self, survivor, fault):
        assert (
            node_soak.episode(survivor, fault, np.random.default_rng(1), frames=9, period=0) <= node_soak.MAX_RECOVERY
        )
        assert survivor.motion_error(10) < 0.1
        assert node_soak.unsound_outputs(survivor) == 0
        assert "Traceback" not in survivor.node.log

    def test_darkness_is_flagged_and_the_pose_resumes(self, survivor):
        survivor.send(10)
        survivor.settle()
        before = survivor.messages["odometry"][-1]
        survivor.send_until(
            lambda: "tracking is lost" in survivor.diagnostics()["message"],
            lambda pairs: replaced(pairs, (0, 1), np.zeros_like),
        )
        assert survivor.messages["diagnostics"][-1].status[0].level == DiagnosticStatus.ERROR
        assert survivor.settle().status == "lost"
        held = survivor.messages["odometry"][-1]
        np.testing.assert_allclose(pose_in(held), pose_in(before), atol=1e-9)
        assert held.pose.covariance[0] > before.pose.covariance[0]
        assert held.twist.covariance[0] > 100 * before.twist.covariance[0]
        survivor.send_until(lambda: survivor.diagnostics()["message"] == "OK")

    def test_a_wrong_size_is_named_with_the_right_one(self, survivor):
        text = "/cam1/image_raw: the image is 200x125, but cam1 is calibrated for 400x250"
        survivor.send_until(
            lambda: text in survivor.node.log, lambda pairs: replaced(pairs, (1,), lambda image: image[::2, ::2])
        )
        assert list(survivor.settle().cameras) == [True, False]

    def test_identical_frames_hold_the_pose(self, survivor):
        survivor.send(10)
        images = iter(20 * survivor.shuttle.images(survivor.step))
        survivor.settle()
        before = pose_in(survivor.messages["odometry"][-1])
        survivor.send(20, lambda pairs: replaced(pairs, (0, 1), lambda _: next(images)))
        assert survivor.settle().status == "still"
        np.testing.assert_allclose(pose_in(survivor.messages["odometry"][-1]), before, atol=2e-3)


def test_a_dead_or_covered_camera_of_four_is_left_out_and_taken_back(start):
    feed = start(Shuttle(surround_rig(width=320, height=200)))
    feed.send(10)
    feed.send_until(
        lambda: "waiting for images on /cam2/image_raw" in feed.diagnostics()["message"],
        lambda pairs: pairs[:2] + pairs[3:],
    )
    assert list(feed.settle().cameras) == [True, True, False, True]
    assert feed.settle().status in ("tracking", "still")
    feed.send_until(
        lambda: "no usable features from /cam0/image_raw:" in feed.diagnostics()["message"],
        lambda pairs: replaced(pairs, (0,), np.zeros_like),
    )
    feed.send(5)
    assert all(feed.settle().cameras)


def skewed(milliseconds):
    def edit(pairs):
        pairs[1][1].header.stamp = time_message(stamp_of(pairs[1][1]) + milliseconds * 10**6)
        return pairs

    return edit


def test_stamps_match_within_the_tolerance_and_a_larger_skew_is_reported(start):
    feed = start(sync_tolerance=0.005)
    feed.send_until(lambda: feed.diagnostics().get("/cam1/image_raw skew ms") == "3.00", skewed(3))
    feed.send(5, skewed(3), patience=0.05)
    assert all(feed.messages["relative_pose"][-1].cameras)
    assert feed.diagnostics()["/cam1/image_raw rate Hz"] == "20.0"
    feed.send_until(lambda: "sync_tolerance" in feed.diagnostics()["message"], skewed(20))
    assert "sync_tolerance" in feed.node.log
    assert "Hz" in feed.diagnostics()["message"]


def test_a_flood_drops_the_oldest_frames_and_counts_them(start):
    feed = start(queue_size=1, extractor="asift")

    def flooded():
        feed.publish(feed.next_frame())
        return int(feed.diagnostics().get("frames dropped", 0)) > 20

    feed.wait_until(flooded)
    feed.settle()
    assert 1 <= feed.node.log.count("faster than they are processed") <= 1 + len(feed.messages["diagnostics"]) / 4


def test_a_gyro_in_degrees_is_refused_until_it_agrees(start):
    feed = start()

    def with_gyro(gain):
        return lambda pairs: (feed.publish_gyro(gain), pairs)[1]

    def state():
        return feed.messages["relative_pose"][-1].gyro if feed.messages["relative_pose"] else None

    feed.send_until(lambda: "the gyro is not used (contradicts)" in feed.node.log, with_gyro(180 / np.pi))
    feed.send(10, with_gyro(np.nan))
    assert not feed.settle().solver.startswith("ka_")
    assert feed.motion_error(10) < 0.1
    feed.wait_until(lambda: feed.send(1, with_gyro(1.0)) or state() == "used")
