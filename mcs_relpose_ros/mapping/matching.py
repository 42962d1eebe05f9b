"""Where a keyframe is in a place: candidate ACs, the 2-AC RANSAC, and a search for the rest where they belong."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcs_relpose_ros.estimation import estimate_relative_pose
from mcs_relpose_ros.geometry.poses import inverse, make_pose
from mcs_relpose_ros.mapping import _resection
from mcs_relpose_ros.mapping.candidates import correspondences, implied_rotations, pair_up, turning_alike
from mcs_relpose_ros.mapping.place import Place, has_range
from mcs_relpose_ros.mapping.records import SIGHTING
from mcs_relpose_ros.mapping.sight import Sight
from mcs_relpose_ros.mapping.worker import give_way

MIN_SEEDS, MIN_FOUND = 6, 15
CANDIDATES, SAMPLES = {False: 80, True: 200}, {False: 10, True: 60}  # of a quick search, and of a thorough one
THRESHOLD = 2.0  # pixels, for the RANSAC
OUTLIER = 3.5  # standard deviations
ROUGH, FINE = np.array([200.0, 100, 50, 30, 20, 12, 8, 5, 3, 3]), np.array([8.0, 4, 2, 2])  # widths of the loss
MIN_SCORE = 0.8
MAX_SPREAD = 2.0  # samples by which the doubt about a range may move a patch that is looked for
MAX_GROWTH, MAX_TURN = 2.2, math.radians(45)  # of a patch that is looked for, and of its viewpoint
ROUNDS, GROWING = 4, 1.25  # the search is repeated while it multiplies what was found by this
DOUBT = 2.0  # on the pose's standard deviation: a place's ranges share much of their error


class Fit(NamedTuple):
    pose: np.ndarray
    """T_place_keyframe."""
    information: np.ndarray
    inliers: np.ndarray
    """`SIGHTING` records."""


@dataclass(frozen=True, eq=False)
class Match:
    """A keyframe in a place. The arrays have a row for each of the place's features that was found or looked for."""

    pose: np.ndarray
    """T_place_keyframe, in the place's scale."""
    covariance: np.ndarray
    """Of its translation, and of small rotations about the place's axes."""
    features: np.ndarray
    found: np.ndarray
    change: np.ndarray
    """Of the patch's size or viewpoint, as a share of the most that is tried."""
    sizes: np.ndarray
    """The logarithm of its range in the place over the range that the keyframe has there; NaN if either lacks one."""


def match(place: Place, sight: Sight, thorough: bool, angle: tuple[float, float] | None, seed: int) -> Match | None:
    """The best pose that the patches allow, if there is one. `angle` is the rotation's, with its standard deviation."""
    give_way()
    seeds = pair_up(place, sight, sight.corners if thorough else sight.features, CANDIDATES[thorough])
    best = best_fit(place, sight, seeds, angle, SAMPLES[thorough], seed)
    return grow(place, sight, best.pose, best.inliers) if best and len(best.inliers) >= MIN_SEEDS else None


def best_fit(
    place: Place, sight: Sight, seeds: np.ndarray, angle: tuple[float, float] | None, samples: int, seed: int
) -> Fit | None:
    """Of the hypotheses, the one that explains most of the seeds once it is fitted to the place's ranges."""
    hypotheses = _hypotheses(place, sight, seeds, angle, samples, seed)
    fits = (refine(place, sight, _fit(place, sight, pose, agreeing, ROUGH)[0], seeds) for pose, agreeing in hypotheses)
    return max(fits, key=lambda fit: len(fit.inliers), default=None)


def refine(place: Place, sight: Sight, pose: np.ndarray, seen: np.ndarray) -> Fit:
    pose, information, errors = _fit(place, sight, pose, seen, FINE)
    return Fit(pose, information, seen[errors < OUTLIER])


def grow(place: Place, sight: Sight, pose: np.ndarray, found: np.ndarray) -> Match | None:
    """Look for the place's other features where a pose puts them, and refine it."""
    features, cameras = place.features, list(sight.views)
    found = found[np.unique(found["feature"], return_index=True)[1]]
    for _ in range(ROUNDS):
        give_way()
        seen, before = np.empty((len(cameras), len(features)), SIGHTING), len(found)
        predictions = [
            _resection.predict(pose, features, place.centres, sight.centres, camera, row)
            for camera, row in zip(cameras, seen, strict=True)
        ]
        inverse_ranges, spreads, cosines = np.stack(predictions, axis=1)
        growth = np.abs(np.log((inverse_ranges + 1e-9) / (features["inverse_range"] + 1e-9)))
        change = np.maximum(growth / math.log(MAX_GROWTH), np.arccos(np.clip(cosines, -1, 1)) / MAX_TURN)
        wanted = (spreads < MAX_SPREAD * sight.step) & (change < 1)
        wanted[:, found["feature"]] = False
        for view, row, own in zip(sight.views.values(), seen, wanted, strict=True):
            asked = row[own]
            view.align(features, asked)
            row[own] = asked
            wanted[:, asked["feature"][asked["score"] >= 0]] = False  # one camera that has it in view is enough
        pose, information, found = refine(place, sight, pose, np.concatenate([found, seen[seen["score"] > MIN_SCORE]]))
        missing = np.count_nonzero(seen["score"] >= 0) + before - len(found)
        if len(found) < max(GROWING * before, MIN_SEEDS) or missing < (GROWING - 1) * len(found):
            break
    if len(found) < MIN_FOUND:
        return None
    hit = np.zeros(seen.shape, bool)
    hit[np.searchsorted(cameras, found["camera"]), found["feature"]] = True
    tried = hit | (seen["score"] >= 0)
    seen = seen[tried]
    known = has_range(features)[seen["feature"]]
    there = sight.inverse_ranges_at(seen["camera"], seen["ray"])
    sizes = np.log(np.where(known, there, np.nan) / np.maximum(inverse_ranges[tried], 1e-9))
    covariance = DOUBT**2 * np.linalg.inv(information + np.diag(np.repeat([place.depth**-2, 1.0], 3)))
    return Match(pose, covariance, seen["feature"], hit[tried], change[tried], sizes)


def _hypotheses(
    place: Place, sight: Sight, seeds: np.ndarray, angle: tuple[float, float] | None, samples: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rough poses, each with the seeds that speak for it."""
    if len(seeds) < MIN_SEEDS:
        return
    rotations = implied_rotations(place, seeds)
    alike = turning_alike(rotations)
    seeds = seeds[alike]
    if len(seeds) < MIN_SEEDS:
        return
    known: dict[str, Any] = {"angle": angle[0], "angle_sigma": angle[1]} if angle else {}
    acs, rig = correspondences(place, sight, seeds), sight.optics.rig
    if relative := estimate_relative_pose(rig, acs, threshold=THRESHOLD, max_iterations=samples, seed=seed, **known):
        middle = make_pose(np.eye(3), sight.optics.middle)
        yield inverse(make_pose(relative.R, relative.t) @ middle) @ middle, seeds[relative.inliers]
    # Two ACs make no sample within one pairing of cameras. The patches' own turn and the ranges still give a pose.
    u, _, vt = np.linalg.svd(rotations[alike].sum(axis=0))
    yield make_pose(u @ vt, (0, 0, 0)), seeds


def _fit(
    place: Place, sight: Sight, pose: np.ndarray, seen: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return _resection.fit(pose, place.features, place.centres, sight.centres, seen, widths)
