import numpy as np
import pytest

from mcs_relpose_ros.estimation.window import KEYFRAMES, Window
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose, rotation_angle

CENTRES = np.array([[0, 0.5, 0], [0, -0.5, 0], [1, 0, 0.2]])
COUNT, SIGMA = 150, 2e-4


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
        self.window = Window(CENTRES, COUNT)
        rays, ranges = self.sight(np.eye(4))
        self.window.add_landmarks(np.arange(COUNT), rays[:, 0], 1 / ranges[:, 0])
        self.window.keep()

    def sight(self, pose, outliers=0):
        offsets = (self.points - pose[:3, 3])[:, None] @ pose[:3, :3] - CENTRES[self.cameras]
        ranges = np.linalg.norm(offsets, axis=2)
        rays = offsets / ranges[..., None] + SIGMA * self.rng.normal(size=offsets.shape)
        rays[:outliers] += 0.05 * self.rng.normal(size=(outliers, 2, 3))
        rays /= np.linalg.norm(rays, axis=2, keepdims=True)
        across = np.cross(rays, (0.1, 0.2, 1))
        across /= np.linalg.norm(across, axis=2, keepdims=True)
        self.window.observe(self.cameras, np.concatenate([across, np.cross(rays, across)], axis=2) / SIGMA)
        return rays, ranges

    def advance(self, pose, guess, hold_scale):
        self.sight(pose)
        located, errors = self.window.locate(guess)
        self.window.accept(located, errors, errors < 10)
        self.window.refine(True, hold_scale, None, 4)


@pytest.mark.parametrize("seed", range(8))
def test_a_pose_is_located_from_afar_among_outliers(seed):
    world = World(seed, stereo=True)
    pose = make_pose(exp_so3(0.1 * world.rng.normal(size=3)), 0.5 * world.rng.normal(size=3))
    world.sight(pose, outliers=50)
    found, errors = world.window.locate(pose @ make_pose(exp_so3((0.02, -0.02, 0.01)), (0.1, 0.05, 0)))
    assert rotation_angle(found[:3, :3].T @ pose[:3, :3]) < 2e-4
    assert np.linalg.norm(found[:3, 3] - pose[:3, 3]) < 0.005
    assert (errors[:50] > 6).mean() > 0.9
    assert (errors[50:] < 6).mean() > 0.95


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("wrong", [0.5, 2.0])
def test_a_turn_shows_how_far_off_the_scale_is(seed, wrong):
    world = World(seed, stereo=False)
    pose = make_pose(exp_so3((0, 0.05, 0.2)), (1.0, 0.2, 0))
    world.advance(pose, pose, hold_scale=True)
    window = world.window
    window.rescale(wrong * np.linalg.norm(window.travel(pose)) / np.linalg.norm(window.travel(window.pose)), np.eye(4))
    for _ in range(3):
        window.refine(True, True, None, 3)
        change, sigma = window.scale_evidence()
        window.rescale(1 / (1 - change), np.eye(4))
    assert sigma < 0.05
    assert np.linalg.norm(window.pose[:3, 3] - pose[:3, 3]) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_the_scale_outlives_the_frames_that_showed_it(seed):
    world, pose = World(seed, stereo=False), np.eye(4)
    for index in range(3 * KEYFRAMES):
        step = make_pose(exp_so3((0, 0, 0.2 if index < 3 else 0)), (0.25, 0, 0))
        pose = pose @ step
        world.advance(pose, world.window.keyframe_pose @ step, hold_scale=False)
        measured = inverse(world.window.keyframe_pose) @ world.window.pose
        sigma = world.window.scale_evidence()[1]
        world.window.keep()
        world.window.shrink(remember=True)
    assert sigma < 0.02
    assert measured[0, 3] == pytest.approx(0.25, rel=0.03)
