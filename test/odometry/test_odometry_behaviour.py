from contextlib import closing

import numpy as np
import pytest
from short_runs import RING, STEP, STEREO, edited, end_error, rendered, run

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse, log_se3, rotation_angle
from mcs_relpose_ros.odometry import Odometry, Settings


@pytest.mark.parametrize(
    ("pairs", "solvers"), [("auto", {"inter48", "intra48"}), ("inter", {"inter48"}), ("intra", {"intra48"})]
)
def test_poses_come_from_the_chosen_solvers(pairs, solvers):
    frames, poses = rendered(STEREO, "flight")
    estimates = run(STEREO, frames, pairs=pairs)
    assert [estimate.status for estimate in estimates] == ["initializing"] + ["tracking"] * (len(frames) - 1)
    assert {estimate.solver for estimate in estimates[1:]} == solvers
    assert rotation_angle(estimates[-1].T_odom_body[:3, :3].T @ poses[-1, :3, :3]) < 1e-3
    assert pairs == "intra" or end_error(estimates, poses) < 0.005


def test_steps_twists_and_poses_agree_and_the_covariance_grows():
    frames, poses = rendered(STEREO, "flight")
    estimates = run(STEREO, frames)
    for index in range(1, len(frames)):
        before, now = estimates[index - 1], estimates[index]
        assert now.previous_stamp == before.stamp
        assert np.allclose(before.T_odom_body @ now.T_previous_body, now.T_odom_body)
        error = np.abs(now.twist - log_se3(inverse(poses[index - 1]) @ poses[index], 0.05))
        assert error[:3].max() < 0.03 and error[3:].max() < 0.01
        assert np.linalg.det(now.pose_covariance) > np.linalg.det(before.pose_covariance)


def test_a_car_in_a_bend_does_not_slide():
    twists = np.array([estimate.twist for estimate in run(STEREO, rendered(STEREO, "bend")[0])[3:]])
    assert np.abs(twists.mean(axis=0) - (6, 0, 0, 0, 0, 0.5)).max() < 0.02


def test_threads_and_repeats_give_the_same_trajectory():
    frames, _ = rendered(RING, "flight")
    first, *others = ([e.T_odom_body for e in run(RING, frames[:20], threads=n)] for n in (1, 1, 2, 3))
    assert all(np.array_equal(first, other) for other in others)


def test_identical_and_noisy_frames_hold_still():
    frames, _ = rendered(STEREO, "rest")
    for sequence in [frames[0]] * 5, frames:
        estimates = run(STEREO, sequence)
        assert {estimate.status for estimate in estimates[1:]} == {"still"}
        assert np.array_equal(estimates[-1].T_odom_body, np.eye(4))
        assert not estimates[-1].twist.any()


def test_creeping_shows_in_the_pose_and_as_a_steady_twist():
    frames, poses = rendered(STEREO, "creep")
    estimates = run(STEREO, frames)
    assert end_error(estimates, poses) < 0.1 * np.linalg.norm(poses[-1, :3, 3])
    speeds = np.array([estimate.twist[1] for estimate in estimates[20:]])
    assert np.abs(speeds - 0.01).max() < 0.008 and speeds.mean() == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize("rig", [STEREO, RING])
def test_pure_rotation_moves_nothing(rig):
    frames, poses = rendered(rig, "spin")
    estimates = run(rig, frames)
    assert max(np.linalg.norm(estimate.T_odom_body[:3, 3]) for estimate in estimates) < 0.01
    assert rotation_angle(estimates[-1].T_odom_body[:3, :3].T @ poses[-1, :3, :3]) < 2e-3


def test_a_scale_never_seen_is_not_passed_off_as_metric():
    estimates = run(RING, rendered(RING, "straight")[0])
    assert {estimate.scale_source for estimate in estimates} == {"unobserved"}
    assert sum("no metric scale" in warning for estimate in estimates for warning in estimate.warnings) == 1
    step, covariance = estimates[-1].T_previous_body[:3, 3], estimates[-1].relative_covariance
    assert step[0] > 0.999 * np.linalg.norm(step)
    assert covariance[0, 0] > step @ step


def test_without_landmarks_the_previous_speed_stands_in():
    turning, straight = rendered(RING, "flight")[0], rendered(RING, "straight")[0]
    estimates = run(RING, [*turning, *straight])
    speed = np.linalg.norm(estimates[len(turning) - 1].twist[:3])
    assert estimates[len(turning)].status == "lost"
    assert {estimate.scale_source for estimate in estimates[len(turning) :]} == {"speed"}
    assert np.linalg.norm(estimates[-1].twist[:3]) == pytest.approx(speed, rel=0.05)


@pytest.mark.parametrize("blank", [None, np.zeros((260, 400), np.uint8)])
def test_a_short_blackout_is_bridged(blank):
    frames, poses = rendered(STEREO, "flight")
    estimates = run(STEREO, edited(frames, range(10, 13), lambda *_: [blank, blank]))
    assert [estimate.status for estimate in estimates[9:14]] == ["tracking", "lost", "lost", "lost", "tracking"]
    assert np.array_equal(estimates[12].T_odom_body, estimates[9].T_odom_body)
    assert estimates[12].pose_covariance[0, 0] > 0.01
    assert np.allclose(estimates[13].twist, estimates[14].twist, atol=0.3)
    assert end_error(estimates, poses) < 0.005


def test_a_velocity_that_no_longer_holds_costs_no_frame():
    frames, poses = rendered(STEREO, "flight")
    # The first frames come a hundred times too fast, so each later one is predicted metres too far.
    stamps = np.cumsum([STEP // 100 if index < 10 else STEP for index in range(len(frames))])
    with closing(Odometry(STEREO)) as odometry:
        estimates = [odometry.process(stamp, images) for stamp, images in zip(stamps, frames, strict=True)]
    assert {estimate.status for estimate in estimates[1:]} == {"tracking"}
    assert end_error(estimates, poses) < 0.02


def test_after_noise_it_finds_its_place_again():
    frames, poses = rendered(STEREO, "flight")
    rng = np.random.default_rng(0)
    estimates = run(STEREO, edited(frames, range(10, 20), lambda *_: rng.integers(0, 255, (2, 260, 400), np.uint8)))
    assert {estimate.status for estimate in estimates[10:20]} == {"lost"}
    assert np.array_equal(estimates[19].T_odom_body, estimates[9].T_odom_body)
    # The variance counts the doubt about the ranges, for which even the run without a gap ends with 0.0006.
    assert estimates[19].pose_covariance[0, 0] > 0.25 and estimates[-1].pose_covariance[0, 0] < 0.0015
    assert end_error(estimates, poses) < 0.01


@pytest.mark.parametrize(("rig", "dead"), [(STEREO, 0), (STEREO, 1), (RING, 2)])
def test_a_dead_camera_is_reported_and_taken_back(rig, dead):
    frames, poses = rendered(rig, "flight")
    without = edited(frames, range(12, 30), lambda _, images: [*images[:dead], None, *images[dead + 1 :]])
    estimates = run(rig, without)
    assert [estimate.cameras[dead] for estimate in estimates] == [
        index not in range(12, 30) for index in range(len(frames))
    ]
    assert sum(f"cam{dead} gives no features" in text for estimate in estimates for text in estimate.warnings) == 1
    assert end_error(estimates, poses, start=10) < 0.015


def test_a_stereo_pair_is_metric_as_soon_as_its_second_camera_starts():
    frames, poses = rendered(STEREO, "flight")
    estimates = run(STEREO, edited(frames, range(15), lambda _, images: [images[0], None]))
    assert {estimate.scale_source for estimate in estimates[:15]} == {"unobserved"}
    assert {estimate.scale_source for estimate in estimates[16:]} == {"observed"}
    assert end_error(estimates, poses, start=15) < 0.005


def test_a_wrong_scale_in_the_window_does_not_last():
    frames, poses = rendered(RING, "flight")
    odometry, estimates = Odometry(RING), []
    for index, images in enumerate(frames):
        if index == 12:
            odometry._reckoning.tracking.window.rescale(2.0, np.zeros(3))
        estimates.append(odometry.process(index * STEP, images))
    assert end_error(estimates, poses, start=28) < 0.02


@pytest.mark.parametrize("start", [0, 12])
def test_the_static_world_outvotes_a_lorry_that_fills_a_camera(start):
    (frames, poses), (lorry, _) = rendered(RING, "flight"), rendered(RING, "other")
    estimates = run(RING, edited(frames, range(start, 99), lambda index, images: [lorry[index][1], *images[1:]]))
    assert end_error(estimates, poses, start=10) < 0.03


@pytest.mark.parametrize("rig", [STEREO, RING])
def test_a_bonnet_in_every_view_needs_no_mask(rig):
    frames, poses = rendered(rig, "flight")
    edge = 2 * rig.cameras[0].height // 3

    def cover(_, images):
        return [np.vstack([image[:edge], bonnet[edge:]]) for image, bonnet in zip(images, frames[0], strict=True)]

    assert end_error(run(rig, edited(frames, range(99), cover)), poses, start=10) < 0.03


def test_restart_keeps_the_pose_and_reset_clears_it():
    frames, _ = rendered(STEREO, "flight")
    odometry = Odometry(STEREO)
    moved = [odometry.process(index * STEP, frames[index]) for index in range(5)][-1]
    odometry.restart()
    assert np.array_equal(odometry.process(0, frames[0]).T_odom_body, moved.T_odom_body)
    assert odometry.process(STEP, frames[1]).status == "tracking"
    odometry.reset()
    assert np.array_equal(odometry.process(0, frames[0]).T_odom_body, np.eye(4))


def test_asift_bridges_frames_that_are_far_apart():
    frames, poses = rendered(STEREO, "flight")
    odometry = Odometry(STEREO, Settings(extractor="asift"))
    estimates = [odometry.process(index * STEP, frames[shown]) for index, shown in enumerate((0, 0, -1))]
    assert [estimate.status for estimate in estimates] == ["initializing", "still", "tracking"]
    assert end_error(estimates, poses) < 0.1 * np.linalg.norm(poses[-1, :3, 3])
    # Not equal to the estimate's inliers: those are the RANSAC's, and the guided search finds more.
    assert sum(features.inliers.sum() for features in odometry.features()) > 50


def test_a_refused_frame_changes_nothing():
    frames, _ = rendered(STEREO, "flight")
    odometry, (left, right) = Odometry(STEREO), frames[1]
    odometry.process(0, frames[0])
    for stamp, images, message in (
        (STEP, [left, right[:100]], "cam1 is 400x100, but its calibration is for 400x260"),
        (STEP, [left], "1 images for 2 cameras"),
        (STEP, [left, right.astype(float)], "must be a 2-D uint8 array"),
        (0, frames[1], "stamps must increase"),
    ):
        with pytest.raises(InputError, match=message):
            odometry.process(stamp, images)
    assert np.array_equal(odometry.process(STEP, frames[1]).T_odom_body, run(STEREO, frames[:2])[1].T_odom_body)


@pytest.mark.parametrize(
    ("cameras", "pairs", "message"),
    [
        (STEREO.cameras[:1], "auto", "at least two cameras"),
        (STEREO.cameras[:1] * 2, "auto", "zero baseline"),
        (RING.cameras, "inter", "no two cameras of the rig overlap"),
    ],
)
def test_an_unusable_rig_is_refused(cameras, pairs, message):
    with pytest.raises(InputError, match=message):
        Odometry(Rig(cameras), Settings(pairs=pairs))
