"""Two rendered laps of a small circle, a map of the first, and the ways in which tests run and judge them."""

from functools import cache

import numpy as np

from benchmarks.mapping.revisits import distance
from mcs_relpose_ros.geometry.poses import between
from mcs_relpose_ros.simulation import Path, RenderedSequence, stereo_rig

RIG = stereo_rig(0.25, 320, 200)
LAP, STEP = 60, 100_000_000  # frames, and nanoseconds between them


@cache
def circuit(seed=1):
    path = Path.from_twists([0, 12], [[3, 0, 0, 0, 0, np.pi / 3]] * 2, 0.6)
    return RenderedSequence(RIG, path, rate=10, noise=2, exposure_change=0.4, gyro=None, seed=seed)


@cache
def images(index, seed=1):
    """Black ones for None."""
    return circuit(seed).frame(index).images if index is not None else [np.zeros((200, 320), np.uint8)] * 2


def show(odometry, indices, start=0, seed=1):
    """These frames, one after the other from the frame time `start`."""
    return [odometry.process(k * STEP, images(index, seed)) for k, index in enumerate(indices, start)]


def truth(index):
    return between(circuit().pose(0), circuit().pose(index))


def error(pose, index):
    return distance(pose, truth(index))


def sigma(estimate):
    return np.sqrt(estimate.map_covariance[:3, :3].trace())
