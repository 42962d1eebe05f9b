"""Each output says what is known: the continuous pose, a flat floor, the twist in a gap, and a level frame."""

from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from short_runs import STEP, STEREO, edited, end_error, rendered, run

from benchmarks.proving_ground.situations import on_the_ground
from benchmarks.replay import estimates_of
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import between, exp_so3, make_pose
from mcs_relpose_ros.io import Frame
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.simulation import RenderedSequence, flight, ring_rig

TILT = make_pose(exp_so3((0.9, -0.6, 0.3)), 0)
TILTED = Rig(
    [replace(camera, T_body_camera=TILT @ camera.T_body_camera) for camera in STEREO.cameras],
    R_body_imu=np.eye(3),
    imu_position=np.zeros(3),
)


@cache
def flown():
    sequence = RenderedSequence(TILTED, flight(6, seed=3).carrying(TILTED), rate=10, seed=3)
    return sequence, list(sequence)


@cache
def corner():
    path = on_the_ground(0.4, (0, 1, 0), (3, 1, 0), (0.5, 1, 0.7), (2, 1, 0.7))
    sequence = RenderedSequence(ring_rig(2, 0.3, 320, 200), path, rate=10, gyro=None, seed=5)
    return sequence, list(sequence)


def said(estimates):
    return [text for estimate in estimates for text in estimate.warnings]


def steps(estimates):
    return np.linalg.norm(np.diff([estimate.T_odom_body[:3, 3] for estimate in estimates], axis=0), axis=1)


def test_a_scale_that_is_found_moves_the_map_pose_and_not_the_continuous_one():
    sequence, frames = corner()
    best, smooth = (estimates_of(sequence.rig, frames, Settings(continuous=flag)) for flag in (False, True))
    assert steps(best).max() > 2 * steps(smooth).max()
    assert steps(smooth)[-5:] == pytest.approx(0.1, rel=0.05)
    assert np.allclose([e.T_map_body for e in smooth], [e.T_odom_body for e in best])
    assert np.sqrt(best[-1].pose_covariance[:3, :3].trace()) < 0.5


def test_a_flat_floor_holds_the_height_the_roll_and_the_pitch():
    sequence, frames = corner()
    poses = np.array([e.T_odom_body for e in estimates_of(sequence.rig, frames, Settings(planar=True))])
    assert np.abs(poses[:, 2, 3]).max() < 0.003 and np.abs(poses[:, 2, :2]).max() < 1e-3
    assert np.linalg.norm((poses[-1] - between(sequence.pose(0), sequence.truth().poses[-1]))[:3, 3]) < 0.25


def test_the_twist_covers_the_truth_in_darkness_and_after_it():
    path = on_the_ground(1, (0, 11, 0), (1.5, 11, 0), (1.5, 7, 0), (1, 7, 0))
    sequence = RenderedSequence(STEREO, path, rate=10, gyro=None, seed=1)
    frames = [
        replace(f, images=tuple(0 * own for own in f.images)) if 15 <= i < 30 else f for i, f in enumerate(sequence)
    ]
    estimates, truth = estimates_of(STEREO, frames, Settings()), sequence.truth().poses
    speeds = 10 * np.linalg.norm(np.diff(truth[:, :3, 3], axis=0), axis=1)
    for estimate, speed in zip(estimates[1:], speeds, strict=True):
        assert abs(estimate.twist[0] - speed) < 4 * np.sqrt(estimate.twist_covariance[0, 0]) + 0.02 * speed
    assert estimates[20].status == "lost" and estimates[20].twist[0] > 9


@pytest.mark.parametrize("event", ["reset", "late IMU"])
def test_a_level_frame_is_never_tilted_beyond_its_sigma(event):
    sequence, items = flown()
    estimates, start = [], sequence.truth().stamps[0]
    with closing(Odometry(TILTED, Settings(level=True))) as odometry:
        for item in items:
            if event == "reset" and isinstance(item, Frame) and len(estimates) == 25:
                odometry.reset()
            if event == "late IMU" and not isinstance(item, Frame) and item.stamp < start + 2 * 10**8:
                continue
            estimates += filter(None, [feed(odometry, item)])
    for estimate, true in zip(estimates, sequence.truth().poses, strict=True):
        tilt = np.arccos(min(estimate.T_odom_body[2, :3] @ true[2, :3], 1))
        assert tilt < 3 * np.sqrt(estimate.pose_covariance.diagonal()[3:5].sum())
    assert estimates[-1].level and tilt < np.radians(1)


def test_level_without_an_accelerometer_is_said_and_shows_in_the_covariance():
    estimates = run(STEREO, rendered(STEREO, "flight")[0], level=True)
    assert not estimates[-1].level and estimates[-1].pose_covariance[3, 3] > 1
    assert [text for text in said(estimates) if "not level" in text]


def test_a_wrong_baseline_beside_an_accelerometer_is_named_and_covered():
    sequence, items = flown()
    wide = [
        replace(c, T_body_camera=make_pose(c.T_body_camera[:3, :3], 1.2 * c.T_body_camera[:3, 3]))
        for c in TILTED.cameras
    ]
    estimates = estimates_of(replace(TILTED, cameras=wide), items, Settings())
    assert [text for text in said(estimates) if "baseline" in text and "accelerometer" in text]
    error = estimates[-1].T_odom_body - between(sequence.pose(0), sequence.truth().poses[-1])
    assert np.linalg.norm(error[:3, 3]) < 3 * np.sqrt(estimates[-1].pose_covariance[:3, :3].trace())


@pytest.mark.parametrize(
    "edit",
    [
        lambda index, images: [images[0], None] if index % 2 else [None, images[1]],
        lambda index, images: [images[0], None if index % 4 else images[1]],
    ],
    ids=["in turns", "a quarter of the rate"],
)
def test_any_frame_with_an_image_is_a_frame(edit):
    frames, poses = rendered(STEREO, "flight")
    estimates = run(STEREO, edited(frames, range(3, len(frames)), edit))
    assert {estimate.status for estimate in estimates[1:]} == {"tracking"} and not said(estimates)
    assert end_error(estimates, poses) < 0.04


def test_a_repeat_of_all_images_is_coasted_over():
    frames, poses = rendered(STEREO, "flight")
    estimates = run(STEREO, edited(frames, (12, 25), lambda index, _: frames[index - 1]))
    assert {estimate.status for estimate in estimates[1:]} == {"tracking"} and not said(estimates)
    assert end_error(estimates, poses) < 0.01 and estimates[12].stamp == 12 * STEP
