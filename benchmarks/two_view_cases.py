"""Rigs, motions and noisy ACs for the two-view tests and benchmarks."""

from functools import partial

import numpy as np

from mcs_relpose_ros.estimation import Correspondences
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, log_so3, make_pose
from mcs_relpose_ros.simulation.correspondences import corrupt, random_matches


def pinhole(position, yaw=0.0):
    return Camera("pinhole", 752, 480, (450, 450, 376, 240), (), make_pose(exp_so3((0, yaw, 0)), position))


DRONE = Rig([pinhole((-0.055, 0, 0)), pinhole((0.055, 0, 0))])
CAR = Rig([pinhole((0.3, -1.2, 1.5)), pinhole((0.84, -1.2, 1.5))])
SURROUND = Rig([pinhole((0.8 * np.sin(yaw), 0, 1.5 * np.cos(yaw)), yaw) for yaw in np.arange(4) * np.pi / 2])
AXLE = Rig([pinhole((-0.5, 0, 0)), pinhole((0.5, 0, 0))])
INTRA, INTER = [(0, 0), (1, 1)], [(0, 1), (1, 0)]
STEREO, AROUND = INTRA + INTER, [(i, i) for i in range(4)]


def vector(rng, shortest, longest):
    direction = rng.normal(size=3)
    return direction / np.linalg.norm(direction) * rng.uniform(shortest, longest)


def motion(rng, metres, degrees):
    return make_pose(exp_so3(np.radians(vector(rng, *degrees))), vector(rng, *metres))


def any_motion(metres, degrees):
    return partial(motion, metres=metres, degrees=degrees)


def along_baseline(rng):
    return make_pose(np.eye(3), (rng.choice([-1, 1]) * rng.uniform(0.02, 0.3), 0, 0))


def circling(rng):
    R = exp_so3((0, np.radians(rng.uniform(2, 5)), 0))
    centre = np.array([rng.choice([-1, 1]) * rng.uniform(4, 12), 0, 0])
    return make_pose(R, centre - R @ centre)


OBSERVABLE = {
    "11 cm stereo, 3-10 cm": (DRONE, STEREO, any_motion((0.03, 0.1), (0.2, 3))),
    "11 cm stereo, inter, 5-10 cm": (DRONE, INTER, any_motion((0.05, 0.1), (0.2, 3))),
    "54 cm stereo, 0.3-1.5 m": (CAR, STEREO, any_motion((0.3, 1.5), (0, 3))),
    "54 cm stereo, 15-35 deg": (CAR, STEREO, any_motion((1, 3), (15, 35))),
    "surround, 3-6 deg": (SURROUND, AROUND, any_motion((0.3, 1), (3, 6))),
}
DEGENERATE = {
    "along the baseline, inter": (DRONE, INTER, along_baseline),
    "along the baseline, all pairings": (DRONE, STEREO, along_baseline),
    "pure translation, 11 cm stereo, intra": (DRONE, INTRA, any_motion((0.03, 0.2), (0, 0))),
    "pure translation, surround": (SURROUND, AROUND, any_motion((0.2, 1.5), (0, 0))),
    "concentric circles, intra": (AXLE, INTRA, circling),
}


def observe(rig, T, pairings, rng, noise=0.2, outliers=0.1, count=400):
    """The ACs, and which are true. The noise in A is 3 % at the default noise."""
    exact = random_matches(rig, T, pairings, count // len(pairings), rng, (1.5, 10) if rig is DRONE else (4, 40))
    matches, true = corrupt(rig, exact, rng, noise, 0.15 * noise, outliers)
    return Correspondences.from_pixels(rig, *matches), true


def error_vector(pose, T):
    return np.concatenate([T[:3, 3] - pose.t, log_so3(T[:3, :3] @ pose.R.T)])


def rotation_error(pose, T):
    return np.degrees(np.linalg.norm(error_vector(pose, T)[3:]))


def translation_error(pose, T):
    return np.linalg.norm(pose.t - T[:3, 3]) / np.linalg.norm(T[:3, 3])


def direction_error(pose, T):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(pose.t, T[:3, 3])), pose.t @ T[:3, 3]))


def nees(pose, T):
    error = error_vector(pose, T)
    return error @ np.linalg.solve(pose.covariance, error)
