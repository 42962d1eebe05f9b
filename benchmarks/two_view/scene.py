"""The paper's synthetic two-view problem."""

import numpy as np

from benchmarks.two_view.estimators import Trial
from mcs_relpose_ros.estimation import Matches
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.simulation.correspondences import corrupt, matches_of_planes

RIG = Rig([Camera("pinhole", 640, 480, (400, 400, 320, 240), (), make_pose(np.eye(3), (x, 0, 0))) for x in (-0.5, 0.5)])
PAIRINGS = {"inter": [(0, 1), (1, 0)], "intra": [(0, 0), (1, 1)], "both": [(0, 0), (0, 1), (1, 0), (1, 1)]}
DIRECTIONS = {"forward": (0, 0, 1), "random": None, "sideways": (1, 0, 0)}
TRAVEL = 3.0
MAX_TURN = np.radians(10)
SUPPORT = 40
"""Side in pixels of the square whose four noisy corners measure A."""


def make_trial(seed: int, pairs: str, motion: str, count: int, noise: float, outliers: float = 0.0) -> Trial:
    """Patches in a box of 10 m that starts 10 m ahead: half on its floor, half on random planes."""
    rng = np.random.default_rng(seed)
    direction = np.array(DIRECTIONS[motion] or rng.normal(size=3))
    turn = exp_so3(rng.uniform(-MAX_TURN, MAX_TURN, 3))
    truth = inverse(make_pose(turn, TRAVEL * direction / np.linalg.norm(direction)))
    parts, each = [], count // len(PAIRINGS[pairs])
    for pairing in PAIRINGS[pairs]:
        for on_floor, wanted in (True, each // 2), (False, each - each // 2):
            points = rng.uniform((-5, -5, 10), (5, 5, 20), (4 * each + 40, 3))
            normals = rng.normal(size=points.shape)
            if on_floor:
                points[:, 1], normals[:] = 5, (0, 1, 0)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            seen = matches_of_planes(RIG, truth, pairing, points, normals)
            parts.append(Matches(*(field[:wanted] for field in seen)))
    # The slope through four corners errs by noise / side, in each of the two views.
    matches, _ = corrupt(RIG, Matches.concatenate(parts), rng, noise, np.sqrt(2) * noise / SUPPORT, outliers)
    return Trial(RIG, truth, matches, max(3 * noise, 0.1), seed)
