"""True loops that three RANSACs find in the same candidate matches and the same time, by change of viewpoint.

The candidates are the map's own, before any geometric filter. The 2-AC RANSAC and PoseLib's six-point RANSAC use no
ranges; PoseLib's absolute pose uses those of the earlier keyframe. Each gets as many samples as fit the time.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import poselib

from benchmarks.mapping.revisits import laps, pose_at
from benchmarks.replay import Figure
from mcs_relpose_ros.estimation import estimate_relative_pose
from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import between, inverse, rotation_angle
from mcs_relpose_ros.io import Dataset, Trajectory, open_dataset
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.mapping.candidates import correspondences, pair_up
from mcs_relpose_ros.mapping.keyframe import Demand
from mcs_relpose_ros.mapping.matching import CANDIDATES, THRESHOLD, best_fit
from mcs_relpose_ros.mapping.place import Place, has_range
from mcs_relpose_ros.mapping.session import Session
from mcs_relpose_ros.mapping.sight import SPACING, Optics, Sight
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.simulation import RenderedSequence, surround_rig

EDGES = (0, 15, 25, 35, 50)  # degrees: the distance between two keyframes, as seen from the typical range
MAX_TURN = np.radians(45)  # between the nearest axes of their cameras
RIGHT = np.radians(3)  # the largest error of a rotation that counts
BUDGETS = (2.0, 10.0)  # milliseconds
PAIRS = 60  # at most, for each change of viewpoint


@dataclass
class Pair:
    rig: Rig
    place: Place
    sight: Sight
    seen: np.ndarray
    truth: np.ndarray
    """The earlier body in the later."""


def two_ac(pair: Pair, samples: int) -> Callable[[], np.ndarray | None]:
    acs = correspondences(pair.place, pair.sight, pair.seen)
    return lambda: getattr(
        estimate_relative_pose(pair.rig, acs, threshold=THRESHOLD, max_iterations=samples), "R", None
    )


def six_point(pair: Pair, samples: int) -> Callable[[], np.ndarray | None]:
    features, (mounts, lenses), groups = pair.place.features[pair.seen["feature"]], _cameras(pair), []
    for i, j in sorted(set(zip(features["camera"].tolist(), pair.seen["camera"].tolist(), strict=True))):
        rows = (features["camera"] == i) & (pair.seen["camera"] == j)
        groups.append(group := poselib.PairwiseMatches())
        group.cam_id1, group.cam_id2 = i, j
        group.x1, group.x2 = _pixels(pair, i, features["ray"][rows]), _pixels(pair, j, pair.seen["ray"][rows])
    if max((len(group.x1) for group in groups), default=0) < 5 or len(groups) < 2:
        return lambda: None  # its sampler would not return
    options = {"max_epipolar_error": THRESHOLD, **_stopping(samples)}
    return lambda: poselib.estimate_generalized_relative_pose(groups, mounts, lenses, mounts, lenses, options)[0].R


def absolute_pose(pair: Pair, samples: int) -> Callable[[], np.ndarray | None]:
    features, (mounts, lenses) = pair.place.features[pair.seen["feature"]], _cameras(pair)
    known = has_range(features)
    features, seen = features[known], pair.seen[known]
    if len(seen) < 4:
        return lambda: None
    points = features["ray"] / features["inverse_range"][:, None] + pair.place.centres[features["camera"]]
    rows = [seen["camera"] == index for index in range(len(mounts))]
    pixels, points = [_pixels(pair, i, seen["ray"][own]) for i, own in enumerate(rows)], [points[own] for own in rows]
    options = {"max_reproj_error": 2 * THRESHOLD, **_stopping(samples)}
    return lambda: poselib.estimate_generalized_absolute_pose(pixels, points, mounts, lenses, options)[0].R


def whole(pair: Pair, samples: int) -> Callable[[], np.ndarray | None]:
    """What the map does: it keeps the ACs that turn alike, and fits each hypothesis to the ranges."""
    return lambda: (
        fit.pose[:3, :3].T if (fit := best_fit(pair.place, pair.sight, pair.seen, None, samples, 0)) else None
    )


METHODS = {"two ACs": two_ac, "six points": six_point, "absolute pose": absolute_pose, "the map's own": whole}


def _stopping(samples: int) -> dict[str, float]:
    return {"max_iterations": samples, "min_iterations": 1, "success_prob": 0.99}


def _cameras(pair: Pair) -> tuple[list, list[dict]]:
    mounts = [poselib.CameraPose() for _ in pair.rig.cameras]
    for mount, camera in zip(mounts, pair.rig.cameras, strict=True):
        mount.Rt = inverse(camera.T_body_camera)[:3]
    lens = {"model": "SIMPLE_PINHOLE", "params": [SPACING / pair.sight.step, 0, 0], "width": 0, "height": 0}
    return mounts, [lens] * len(mounts)


def _pixels(pair: Pair, camera: int, rays: np.ndarray) -> np.ndarray:
    own = rays @ pair.rig.cameras[camera].T_body_camera[:3, :3]
    return SPACING / pair.sight.step * own[:, :2] / own[:, 2:]


def pairs_of(dataset: Dataset, truth: Trajectory, seed: int) -> Iterator[list[Pair]]:
    """For each change of viewpoint, pairs of metric keyframes whose cameras look roughly the same way."""
    rig, sights = dataset.rig, []
    optics, axes = (
        Optics(rig, [Grid(camera, 1, None) for camera in rig.cameras]),
        np.array([camera.T_body_camera[:3, 2] for camera in rig.cameras]),
    )

    def keep(_, keyframe):
        pyramids = [own and [level.copy() for level in own] for own in keyframe.pyramids]
        sights.append(Sight(replace(keyframe, pyramids=pyramids), optics, optics.step))

    listening = patch.multiple(Session, add=keep, demand=Demand.KEYFRAMES)
    with listening, closing(Odometry(rig, Settings(seed=seed))) as odometry:
        for item in dataset:
            feed(odometry, item)
    sights, chosen = [sight for sight in sights if sight.ranged and sight.keyframe.metric], []
    poses = [pose_at(truth, sight.keyframe.stamp) for sight in sights]
    for later in range(len(sights)):
        for earlier in range(later - 2):
            T = between(poses[later], poses[earlier])
            if (axes @ T[:3, :3] @ axes.T).max() > np.cos(MAX_TURN):
                chosen.append(
                    (np.degrees(np.arctan(np.linalg.norm(T[:3, 3]) / sights[earlier].depth)), earlier, later, T)
                )
    for low, high in pairwise(EDGES):
        group, pairs = [entry for entry in chosen if low <= entry[0] < high], []
        for _, earlier, later, T in group[:: len(group) // PAIRS + 1]:
            place, sight = sights[earlier].place(), sights[later]
            pairs.append(Pair(rig, place, sight, pair_up(place, sight, sight.corners, CANDIDATES[True]), T))
        yield pairs


def attempt(method: Callable, pairs: list[Pair], samples: int) -> tuple[list[bool], float]:
    """Which pairs it solves, and the mean milliseconds."""
    solvers, start = [method(pair, samples) for pair in pairs], time.process_time()
    rotations, milliseconds = [solve() for solve in solvers], 1e3 * (time.process_time() - start) / len(pairs)
    errors = (
        np.pi if R is None else rotation_angle(R.T @ p.truth[:3, :3]) for R, p in zip(rotations, pairs, strict=True)
    )
    return [error < RIGHT for error in errors], milliseconds


def solved_within(method: Callable, pairs: list[Pair]) -> list[int]:
    """With the most samples that each budget allows."""
    counts = [0] * len(BUDGETS)
    for samples in np.unique(np.round(1.6 ** np.arange(21)).astype(int)).tolist():
        solved, milliseconds = attempt(method, pairs, samples)
        if milliseconds > BUDGETS[-1]:
            break
        counts = [
            sum(solved) if milliseconds <= budget else count for budget, count in zip(BUDGETS, counts, strict=True)
        ]
    return counts


def compare(dataset: Dataset, truth: Trajectory, seed: int) -> list[Figure]:
    figures = []
    for (low, high), pairs in zip(pairwise(EDGES), pairs_of(dataset, truth, seed), strict=True):
        figures.append(Figure(f"{low} to {high} deg: pairs", len(pairs)))
        for name, method in METHODS.items():
            counts = zip(BUDGETS, solved_within(method, pairs) if pairs else [0] * len(BUDGETS), strict=True)
            figures += [Figure(f"{low} to {high} deg: {name}, in {budget:g} ms", count) for budget, count in counts]
    return figures


def rendered(seed: int) -> list[Figure]:
    options = {"rate": 10, "noise": 3, "exposure_change": 0.5, "gyro": None, "seed": seed}
    sequence = RenderedSequence(surround_rig(400, 250), laps(0.75, 20), **options)
    return compare(sequence, sequence.truth(), seed)


def sparse_flight(data: Path, seed: int) -> list[Figure]:
    dataset = open_dataset(data / "euroc_v101_sparse")
    return compare(dataset, dataset.truth(), seed)


RENDERED, WITH_DATA = {"solvers-rendered": rendered}, {"solvers-v101": sparse_flight}
