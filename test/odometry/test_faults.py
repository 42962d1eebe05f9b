"""Faults of a real robot, on rendered images."""

from contextlib import closing
from dataclasses import replace

import cv2
import numpy as np
import pytest
from short_runs import PATHS, RING, STEP, STEREO, edited, end_error, rendered, run

from benchmarks.mapping.revisits import aisle, darkened
from benchmarks.replay import errors_of, estimates_of
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import between, exp_so3, make_pose, rotation_angle
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.simulation import RenderedSequence, flight

LENSES = {
    "pinhole": STEREO.cameras[0],
    "equidistant": Camera("equidistant", 400, 300, (190, 190, 200, 150), (0.01, 0, 0, 0), np.eye(4)),
    "double_sphere": Camera("double_sphere", 400, 300, (170, 170, 200, 150), (-0.2, 0.58), np.eye(4)),
}


def said(estimates):
    return [warning for estimate in estimates for warning in estimate.warnings]


def with_right(rig, **changes):
    return Rig([rig.cameras[0], replace(rig.cameras[1], **changes)])


def refined(given, sequence, **settings):
    with closing(Odometry(given, Settings(**settings))) as odometry:
        return [estimate for item in sequence if (estimate := feed(odometry, item))], odometry.refined_rig()


def turn_between(a, b):
    return np.degrees(rotation_angle(a.T_body_camera[:3, :3].T @ b.T_body_camera[:3, :3]))


@pytest.mark.parametrize("lens", LENSES)
def test_a_mount_and_a_focal_length_are_learnt_with_any_lens(lens):
    rig = Rig([replace(LENSES[lens], T_body_camera=c.T_body_camera, name=c.name) for c in STEREO.cameras])
    sequence, true = RenderedSequence(rig, PATHS["flight"], gyro=None, seed=2), rig.cameras[1]
    mount = true.T_body_camera @ make_pose(exp_so3(np.radians([0.6, -0.5, 0.4])), 0)
    given = with_right(rig, T_body_camera=mount, intrinsics=np.multiply(true.intrinsics, (1.015, 1.015, 1, 1)))
    estimates, found = refined(given, sequence)
    assert turn_between(found.cameras[1], true) < 0.05
    assert found.cameras[1].intrinsics[0] == pytest.approx(true.intrinsics[0], rel=0.001)
    assert errors_of(estimates[10:], sequence.truth())["scale"] == pytest.approx(1, abs=0.02)


def test_a_good_calibration_stays_and_a_fixed_one_always_does():
    sequence = RenderedSequence(STEREO, PATHS["flight"], gyro=None, seed=2)
    assert turn_between(refined(STEREO, sequence)[1].cameras[1], STEREO.cameras[1]) < 0.01
    given = with_right(STEREO, T_body_camera=STEREO.cameras[1].T_body_camera @ make_pose(exp_so3((0.004, 0, 0)), 0))
    assert refined(given, sequence, calibrate=False)[1] is given


def test_standing_still_moves_no_mount():
    found = refined(RING, RenderedSequence(RING, PATHS["rest"], gyro=None, seed=2))[1]
    assert max(map(turn_between, found.cameras, RING.cameras)) < 0.001


@pytest.mark.parametrize("stamped", [True, False])
def test_a_camera_that_exposes_later_costs_no_scale(stamped):
    true = STEREO if stamped else with_right(STEREO, time_shift=0.008)
    sequence = RenderedSequence(true, flight(3, seed=2), gyro=None, seed=2, delays=(0, 0.02) if stamped else None)
    estimates, found = refined(STEREO, sequence)
    assert found.cameras[1].time_shift == pytest.approx(true.cameras[1].time_shift, abs=0.001)
    assert errors_of(estimates[20:], sequence.truth())["scale"] == pytest.approx(1, abs=0.01)


def test_a_rolling_shutter_is_allowed_for():
    rolling = Rig([replace(camera, readout=0.03) for camera in STEREO.cameras])
    sequence = RenderedSequence(rolling, PATHS["flight"], gyro=None, seed=2)
    ignored, known = (
        errors_of(estimates_of(STEREO, sequence, settings), sequence.truth())["ate_m"]
        for settings in (Settings(calibrate=False), Settings(readout=0.03))
    )
    assert known < min(0.003, 0.5 * ignored)
    assert refined(STEREO, sequence)[1].cameras[0].readout == pytest.approx(0.03, abs=0.005)


MISTAKES = {
    "swapped": (STEREO, lambda frames, k: frames[k][::-1]),
    "the same image": (STEREO, lambda frames, k: [frames[k][0]] * 2),
    "lags cam0 by 2 frames": (STEREO, lambda frames, k: [frames[k][0], frames[k - 2][1]]),
    "another image size": (
        Rig([replace(camera, intrinsics=np.multiply(camera.intrinsics, 1.5)) for camera in STEREO.cameras]),
        lambda frames, k: frames[k],
    ),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_gross_mistake_is_named_and_gives_no_scale(cause):
    (frames, _), (rig, spoil) = rendered(STEREO, "flight"), MISTAKES[cause]
    estimates = run(rig, [spoil(frames, k) for k in range(2, 22)])
    assert cause in said(estimates)[0]
    assert {estimate.scale_source for estimate in estimates[5:]} == {"unobserved"}


@pytest.mark.parametrize("cause", ["frozen", "noise"])
def test_a_sick_camera_is_named_left_out_and_taken_back(cause):
    (frames, poses), rng = rendered(STEREO, "flight"), np.random.default_rng(0)

    def spoil(_, images):
        return [images[0], frames[9][1] if cause == "frozen" else rng.integers(0, 255, (260, 400), np.uint8)]

    estimates = run(STEREO, edited(frames, range(10, 24), spoil))
    assert len(said(estimates)) == 1 and "cam1" in said(estimates)[0] and cause in said(estimates)[0]
    assert {estimate.status for estimate in estimates[1:]} == {"tracking"}
    assert estimates[20].cameras == (True, False) and estimates[-1].cameras == (True, True)
    assert end_error(estimates, poses) < 0.02


def test_all_cameras_freezing_in_motion_is_lost():
    frames, _ = rendered(STEREO, "flight")
    estimates = run(STEREO, edited(frames, range(10, 20), lambda *_: frames[9]))
    # Two repeats in a row are passed over, as drivers send one now and then.
    assert "frozen" in said(estimates)[0] and not [text for text in said(estimates) if "darkness" in text]
    assert {estimate.status for estimate in estimates[12:20]} == {"lost"} and estimates[21].status == "tracking"


def test_a_vehicle_that_finds_nothing_again_does_not_pretend_that_it_stood():
    before, after = rendered(STEREO, "straight")[0], RenderedSequence(STEREO, PATHS["straight"], seed=5)
    with closing(Odometry(STEREO)) as odometry:
        stamps, images = [*range(10), *range(70, 80)], before[:10] + [after.frame(k).images for k in range(10)]
        last = [odometry.process(stamp * STEP, pair) for stamp, pair in zip(stamps, images, strict=True)][-1]
    assert last.T_odom_body[0, 3] == pytest.approx(2 * 79 * 0.05, rel=0.05)
    assert last.pose_covariance[0, 0] > 1


@pytest.mark.parametrize("share", [0.4, 0.75])
def test_a_panel_does_not_carry_a_standing_rig_away(share):
    frames, texture = rendered(STEREO, "rest")[0], rendered(STEREO, "other")[0][0][0][::-1, : int(400 * share)]

    def cover(index, camera):
        shift = np.float32([[1, 0, 11 * (index - 8) - 25 * camera - texture.shape[1]], [0, 1, 0]])
        image = frames[index % len(frames)][camera].copy()
        return cv2.warpAffine(texture, shift, (400, 260), image, borderMode=cv2.BORDER_TRANSPARENT)

    estimates = run(STEREO, [[cover(index, 0), cover(index, 1)] for index in range(80)])
    assert max(np.linalg.norm(estimate.T_odom_body[:3, 3]) for estimate in estimates) < 0.01


def test_a_projectors_dots_are_named_and_ignored():
    frames, poses = rendered(STEREO, "flight")
    dots = np.float32(np.random.default_rng(0).random((260, 420)) < 0.008)
    dots = 700 * cv2.GaussianBlur(dots, (0, 0), 1.0)

    def lit(_, images):
        return [
            np.uint8((60 + 0.3 * image + dots[:, 12 * i :][:, :400]).clip(0, 255)) for i, image in enumerate(images)
        ]

    estimates = run(STEREO, edited(frames, range(99), lit))
    assert "projector" in said(estimates)[0] and end_error(estimates, poses) < 0.05


def test_a_state_that_is_not_finite_costs_a_frame_and_not_the_pose():
    frames, poses = rendered(STEREO, "flight")
    odometry, estimates = Odometry(STEREO), []
    for index, images in enumerate(frames):
        if index == 10:
            odometry._reckoning.tracking.window.state.values[:] = np.nan
        estimates.append(odometry.process(index * STEP, images))
    assert estimates[10].status == "lost" and estimates[-1].status == "tracking"
    assert end_error(estimates, poses) < 3 * np.sqrt(estimates[-1].pose_covariance[:3, :3].trace())


def test_a_restart_with_the_imu_in_the_window_goes_on_from_the_pose():
    rig = replace(STEREO, R_body_imu=np.eye(3))
    sequence = RenderedSequence(rig, PATHS["flight"], seed=2)
    with closing(Odometry(rig)) as odometry:
        before = [estimate for item in sequence if (estimate := feed(odometry, item))][-1]
        assert odometry.extrapolator() is not None
        odometry.restart()
        assert np.array_equal(feed(odometry, sequence.frame(0)).T_odom_body, before.T_odom_body)


def test_landmarks_lie_on_the_scene():
    sequence = RenderedSequence(STEREO, PATHS["flight"], gyro=None, seed=2)
    with closing(Odometry(STEREO)) as odometry:
        last = [feed(odometry, sequence.frame(index)) for index in range(12)][-1]
        T, camera = last.T_odom_body @ STEREO.cameras[0].T_body_camera, STEREO.cameras[0]
        points = (odometry.landmarks() - T[:3, 3]) @ T[:3, :3]
    pixels, valid = camera.project(points)
    seen = valid & camera.contains(pixels, 2)
    x, y = np.rint(pixels[seen]).astype(int).T
    assert seen.sum() > 50
    assert np.median(np.abs(np.linalg.norm(points[seen], axis=1) / sequence.distances(11, 0)[y, x] - 1)) < 0.02


@pytest.mark.parametrize("stays", [False, True])
def test_the_floor_tells_like_bays_apart_after_darkness(stays):
    sequence = aisle(STEREO, 5, 1, gyro=None)
    shown = [*range(40), *range(21, 31)] if stays else range(50)
    frames = [replace(sequence.frame(k), stamp=index * 2 * STEP) for index, k in enumerate(shown)]
    last = estimates_of(STEREO, darkened(frames, range(20, 40)), Settings())[-1]
    assert np.linalg.norm((last.T_odom_body - between(sequence.pose(0), sequence.pose(shown[-1])))[:3, 3]) < 0.1
