"""A misbehaving robot. This is the short form of benchmarks/node/soak.py, and what the node says meanwhile."""

from itertools import pairwise

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus

from benchmarks.node import soak
from benchmarks.node.feed import Shuttle, ShuttleFeed, replaced
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.ros.conversions import image_message, time_message
from mcs_relpose_ros.ros.harness import pose_in
from mcs_relpose_ros.simulation import RenderedSequence, flight, surround_rig


class TestOneNodeThroughEveryFault:
    @pytest.fixture(scope="class")
    @staticmethod
    def survivor(ros, shuttle, tmp_path_factory):
        with ShuttleFeed(tmp_path_factory.mktemp("survivor"), shuttle) as feed:
            feed.connect()
            feed.send(10)
            yield feed

    @pytest.mark.parametrize("fault", soak.FAULTS, ids=lambda fault: fault.__name__)
    def test_recovery_within_a_few_frames(self, survivor, fault):
        frames = soak.episode(survivor, fault, np.random.default_rng(1), frames=9, period=0)
        assert frames <= soak.allowed_recovery(fault)
        assert survivor.motion_error(10) < 0.1
        assert soak.unsound_outputs(survivor) == 0
        assert "Traceback" not in survivor.node.log

    def test_darkness_is_flagged_and_the_pose_resumes(self, survivor):
        survivor.send(10)
        survivor.settle()
        step, before = survivor.step, survivor.messages["odometry"][-1]
        survivor.send_until(
            lambda: "tracking is lost" in survivor.diagnostics()["message"],
            lambda pairs: replaced(pairs, (0, 1), np.zeros_like),
        )
        assert survivor.messages["diagnostics"][-1].status[0].level == DiagnosticStatus.ERROR
        assert survivor.settle().status == "lost"
        coasted = survivor.messages["odometry"][-1]
        error = (pose_in(before) @ survivor.shuttle.motion(step, survivor.step) - pose_in(coasted))[:3, 3]
        assert error @ error < 9 * np.sum(coasted.pose.covariance[:15:7] - before.pose.covariance[:15:7])
        assert coasted.twist.covariance[0] > 100 * before.twist.covariance[0]
        survivor.send_until(lambda: survivor.diagnostics()["message"] == "OK")

    def test_a_stall_is_no_jump_of_the_clock_and_the_pose_is_as_good_as_it_claims(self, survivor):
        survivor.send(10 + -survivor.step % Shuttle.STEPS)
        survivor.settle()
        step, before = survivor.step, survivor.messages["odometry"][-1]
        jumps = survivor.node.log.count("stamps jumped")
        for _ in range(Shuttle.STEPS + 8):
            survivor.next_frame()
        survivor.send(10)
        survivor.settle()
        first = next(m for m in survivor.messages["relative_pose"][-10:] if stamp_of(m) > stamp_of(before))
        assert first.previous_stamp == before.header.stamp and survivor.node.log.count("stamps jumped") == jumps
        after, truth = survivor.messages["odometry"][-1], survivor.shuttle.motion(step, survivor.step)
        error = np.linalg.norm((pose_in(before) @ truth - pose_in(after))[:3, 3])
        added = np.sum(after.pose.covariance[:15:7] - before.pose.covariance[:15:7])
        assert np.linalg.norm(truth[:3, 3]) > 0.5 and error < 0.05 + 3 * np.sqrt(max(added, 0))

    def test_a_frozen_camera_is_named_while_it_lasts(self, survivor):
        survivor.send(10)
        image = survivor.shuttle.images(survivor.step)[1]
        survivor.send_until(
            lambda: "frozen" in survivor.diagnostics()["message"], lambda pairs: replaced(pairs, (1,), lambda _: image)
        )
        assert survivor.messages["diagnostics"][-1].status[0].level == DiagnosticStatus.WARN
        survivor.send_until(lambda: "frozen" not in survivor.diagnostics()["message"])

    def test_a_wrong_size_is_named_with_the_right_one(self, survivor):
        text = "/cam1/image_raw: the image is 200x125, but cam1 is calibrated for 400x250"
        survivor.send_until(
            lambda: text in survivor.node.log, lambda pairs: replaced(pairs, (1,), lambda image: image[::2, ::2])
        )
        assert list(survivor.settle().cameras) == [True, False]

    def test_all_cameras_freezing_in_mid_motion_is_a_loss(self, survivor):
        survivor.send(10)
        images = iter(20 * survivor.shuttle.images(survivor.step))
        survivor.send(20, lambda pairs: replaced(pairs, (0, 1), lambda _: next(images)))
        assert survivor.settle().status == "lost"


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


def test_free_running_cameras_at_different_rates(start, shuttle):
    """The second camera exposes every 52 ms, and so passes through every phase of the first one's 50."""
    feed, sequence = start(), RenderedSequence(shuttle.rig, flight(2.5), rate=1000, gyro=None)
    exposures = sorted([*((ms, 0) for ms in range(0, 2500, 50)), *((ms, 1) for ms in range(12, 2500, 52))])
    for ms, camera in exposures:
        feed.wait_until(lambda ms=ms: ms < 300 or (feed.latest_stamp() or 0) >= feed.stamp + (ms - 250) * 10**6)
        feed.cameras[camera].publish(image_message(feed.stamp + ms * 10**6, "", sequence.frame(ms).images[camera]))
    feed.wait_until(lambda: feed.latest_stamp() >= feed.stamp + 2400 * 10**6)
    assert np.mean([all(message.cameras) for message in feed.messages["relative_pose"]]) > 0.9
    found = feed.recorder.trajectory()
    truth = np.array([sequence.pose((stamp - feed.stamp) // 10**6) for stamp in found.stamps.tolist()])
    errors = np.linalg.norm((inverse(truth[0]) @ truth - found.poses)[:, :3, 3], axis=1)
    assert errors.max() < 0.003 * np.linalg.norm(truth[-1, :3, 3] - truth[0, :3, 3])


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


def test_a_camera_at_a_quarter_of_the_rate_is_not_called_blind(start):
    feed = start()
    feed.send_until(lambda: feed.diagnostics()["message"] == "OK")
    reports = len(feed.messages["diagnostics"])
    feed.send_until(lambda: len(feed.messages["diagnostics"]) > reports + 3, lambda p: p[: 1 + (feed.step % 4 == 0)])
    for before, after in pairwise(report.status[0] for report in feed.messages["diagnostics"][reports:]):
        frames = [int(next(e.value for e in s.values if e.key == "frames published")) for s in (before, after)]
        assert "no usable features" not in after.message or frames[1] - frames[0] < 5
