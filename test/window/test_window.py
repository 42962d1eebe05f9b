"""The window as the odometry drives it, on simulated sightings."""

import numpy as np
import pytest
from dense import SIGMA, rig_of, weights_across

from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose, rotation_angle
from mcs_relpose_ros.window.instruments import KEYFRAMES, Instruments
from mcs_relpose_ros.window.window import Window

CENTRES = np.array([[0, 0.5, 0], [0, -0.5, 0], [1, 0, 0.2]])
COUNT, NOISE = 150, 2e-4


class World:
    """Landmarks all round, each sighted by one camera, or by two with `stereo`."""

    def __init__(self, seed, stereo):
        self.rng = rng = np.random.default_rng(seed)
        directions = rng.normal(size=(COUNT, 3))
        self.points = directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.uniform(8, 25, (COUNT, 1))
        self.cameras = np.full((COUNT, 2), -1, np.int32)
        self.cameras[:, 0] = np.arange(COUNT) % 3
        if stereo:
            self.cameras[:, 1] = (self.cameras[:, 0] + 1) % 3
        rig, self.stamp = rig_of(rng, CENTRES), 0
        self.axes = np.array([camera.T_body_camera[:3, :3] for camera in rig.cameras])
        self.window = window = Window(Instruments(rig, COUNT, calibrate=False))
        frame = self.sight(np.eye(4), np.eye(4))
        window.begin(frame)
        window.landmarks.add(frame, np.arange(COUNT), 0.0)
        window.landmarks.records["inverse_range"] = frame.sightings.table["inverse_range"][:, 0]
        window.landmarks.typical_inverse_range, window.landmarks.trust[:] = 1 / 16, 1
        window.adjustment.triangulate(frame, np.arange(COUNT))

    def sight(self, pose, guess, outliers=0):
        self.stamp += 10**8
        frame = self.window.open(self.stamp, np.zeros(3))
        offsets = (self.points - pose[:3, 3])[:, None] @ pose[:3, :3] - CENTRES[self.cameras]
        ranges = np.linalg.norm(offsets, axis=2)
        rays = np.einsum("nsji,nsj->nsi", self.axes[self.cameras], offsets / ranges[..., None])
        rays += NOISE * self.rng.normal(size=rays.shape)
        rays[:outliers] += 0.05 * self.rng.normal(size=(outliers, 2, 3))
        rays /= np.linalg.norm(rays, axis=2, keepdims=True)
        table = frame.sightings.table
        table["ray"], table["weight"], table["inverse_range"] = rays, weights_across(rays) * SIGMA / NOISE, 1 / ranges
        frame.sightings.cameras[:], frame.pose[:] = self.cameras, guess
        return frame

    def advance(self, pose, guess, hold_scale):
        frame = self.sight(pose, guess)
        errors = self.window.locate(frame)
        self.window.accept(frame, np.median(errors[errors < 10]))
        self.window.adjust(hold_scale, iterations=4)
        return frame


@pytest.mark.parametrize("seed", range(8))
def test_a_pose_is_located_from_afar_among_outliers(seed):
    world = World(seed, stereo=True)
    pose = make_pose(exp_so3(0.1 * world.rng.normal(size=3)), 0.5 * world.rng.normal(size=3))
    frame = world.sight(pose, pose @ make_pose(exp_so3((0.02, -0.02, 0.01)), (0.1, 0.05, 0)), outliers=50)
    errors = world.window.locate(frame)
    assert rotation_angle(frame.pose[:3, :3].T @ pose[:3, :3]) < 2e-4
    assert np.linalg.norm(frame.pose[:3, 3] - pose[:3, 3]) < 0.005
    assert (errors[:50] > 6).mean() > 0.9
    assert (errors[50:] < 6).mean() > 0.95


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("wrong", [0.5, 2.0])
def test_a_turn_shows_how_far_off_the_scale_is(seed, wrong):
    world = World(seed, stereo=False)
    window, pose = world.window, make_pose(exp_so3((0, 0.05, 0.2)), (1.0, 0.2, 0))
    frame = world.advance(pose, pose, hold_scale=True)
    window.rescale(wrong, window.state.middles(window.keyframes[0].pose))
    for _ in range(3):
        window.adjust(hold_scale=True, iterations=3)
        window.review()
        change, sigma = window.calibration.scale_change, window.calibration.scale_sigma
        window.rescale(1 / (1 - change), window.state.middles(window.keyframes[0].pose))
    assert sigma < 0.05
    assert np.linalg.norm(frame.pose[:3, 3] - pose[:3, 3]) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_the_scale_outlives_the_frames_that_showed_it(seed):
    world, pose = World(seed, stereo=False), np.eye(4)
    window = world.window
    for index in range(3 * KEYFRAMES):
        step, last = make_pose(exp_so3((0, 0, 0.2 if index < 3 else 0)), (0.25, 0, 0)), window.latest
        pose = pose @ step
        frame = world.advance(pose, last.pose @ step, hold_scale=False)
        window.keep()
        window.shrink(remember=True)
    assert window.keyframes[0].id > 4
    window.review()
    assert window.calibration.scale_sigma > 1  # nothing in the window shows it any more
    assert (inverse(last.pose) @ frame.pose)[0, 3] == pytest.approx(0.25, rel=0.03)
