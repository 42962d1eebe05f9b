"""The scale from the ground, and the height from the scale."""

from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.proving_ground.situations import on_the_ground
from benchmarks.replay import errors_of
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.sensors.ground_look import fit_plane
from mcs_relpose_ros.simulation import RenderedSequence, flight, ring_rig, stereo_rig, surround_rig
from mcs_relpose_ros.simulation.scene import HEIGHT_ABOVE_GROUND as HEIGHT

TWO_WAY, STEREO = ring_rig(2, 0.5, 400, 250), stereo_rig(0.5, 400, 250)
ROLL = make_pose(exp_so3((0.2, 0, 0)), 0)
RIGS = {
    "two-way": TWO_WAY,
    "stereo": STEREO,
    "sideways": Rig(surround_rig(400, 250).cameras[1::2]),
    "rolled": Rig([replace(camera, T_body_camera=ROLL @ camera.T_body_camera) for camera in TWO_WAY.cameras]),
    "one higher": Rig(
        [
            TWO_WAY.cameras[0],
            replace(
                TWO_WAY.cameras[1], T_body_camera=make_pose(np.eye(3), (0, 0, 0.6)) @ TWO_WAY.cameras[1].T_body_camera
            ),
        ]
    ),
}


@cache
def road(rig, speed=7):
    sequence = RenderedSequence(RIGS[rig], on_the_ground(1, (0, speed, 0), (6, speed, 0)), rate=10, gyro=None, seed=3)
    return sequence, list(sequence)


def run(rig, frames, **settings):
    with closing(Odometry(rig, Settings(**settings))) as odometry:
        return [feed(odometry, frame) for frame in frames], odometry.refined_rig()


@pytest.mark.parametrize(
    ("rig", "speed"), [("two-way", 7), ("two-way", -3), ("sideways", 7), ("rolled", 7), ("one higher", 7)]
)
def test_the_height_makes_a_straight_drive_metric(rig, speed):
    sequence, frames = road(rig, speed)
    estimates, _ = run(sequence.rig, frames, camera_height=HEIGHT)
    assert {estimate.scale_source for estimate in estimates[15:]} <= {"observed", "landmarks"}
    # Cameras that look aside see only ground that is far from the wheels.
    assert errors_of(estimates[15:], sequence.truth())["scale"] == pytest.approx(
        1, abs=0.04 if rig == "sideways" else 0.015
    )


def test_a_floor_without_texture_gives_no_wrong_scale():
    """The feet of what stands on it may still give a right one."""
    sequence, frames = road("two-way")
    bare = []
    for index, frame in enumerate(frames[:40]):
        images = [image.copy() for image in frame.images]
        for number, (image, camera) in enumerate(zip(images, sequence.rig.cameras, strict=True)):
            pixels = np.mgrid[: camera.height, : camera.width][::-1].reshape(2, -1).T
            sines = (camera.unproject(pixels)[0] @ camera.T_body_camera[2, :3]).reshape(image.shape)
            image[sequence.distances(index, number) * sines < -0.98 * HEIGHT] = 90
        bare.append(replace(frame, images=tuple(images)))
    estimates, _ = run(sequence.rig, bare, camera_height=HEIGHT)
    assert all(e.scale_source == "unobserved" or e.twist[0] == pytest.approx(7, rel=0.04) for e in estimates)


def test_a_stereo_pair_learns_the_height_and_a_saved_one_serves():
    sequence, frames = road("stereo")
    refined = run(STEREO, frames)[1]
    assert refined.camera_height == pytest.approx(HEIGHT, rel=0.015)
    estimates, _ = run(refined, frames, pairs="intra")
    assert errors_of(estimates[15:], sequence.truth())["scale"] == pytest.approx(1, abs=0.025)


def test_a_wrong_height_is_named_and_costs_a_stereo_pair_nothing():
    sequence, frames = road("stereo")
    estimates, _ = run(STEREO, frames, camera_height=1.3 * HEIGHT)
    assert [text for estimate in estimates for text in estimate.warnings if "camera_height" in text]
    assert errors_of(estimates, sequence.truth())["scale"] == pytest.approx(1, abs=0.005)


def test_a_drone_learns_no_height():
    assert run(STEREO, RenderedSequence(STEREO, flight(12, seed=1), rate=10, gyro=None))[1].camera_height == 0


def patches(rng, inverse_heights):
    u, v = rng.uniform((2, -1.5), (5, 1.5), (60, 2)).T
    return np.column_stack([inverse_heights(u, v) * rng.normal(1, 0.005, 60), np.full(60, 0.005), u, v, np.zeros(60)])


@pytest.mark.parametrize("seed", range(20))
def test_a_plane_is_found_beside_a_kerb_and_among_false_matches(seed):
    rng = np.random.default_rng(seed)
    height, roll, slope = rng.uniform((0.2, -0.2, -0.015), (3, 0.2, 0.015))
    rows = patches(
        rng, lambda u, v: (np.cos(roll) + np.sin(roll) * v + slope * u) / height * np.where(v > 0.9, 1.15, 1)
    )
    rows[:8, 0] *= rng.uniform(0.3, 3, 8)
    plane = fit_plane(rows, 0.15)
    assert plane.height == pytest.approx(height, rel=0.025) and plane.roll == pytest.approx(roll, abs=0.03)


@pytest.mark.parametrize("wall", [lambda u, v: u / 5, lambda u, v: np.abs(v) / 2], ids=["ahead", "beside"])
@pytest.mark.parametrize("seed", range(10))
def test_a_wall_is_no_ground(wall, seed):
    assert fit_plane(patches(np.random.default_rng(seed), wall), 0.15) is None
