"""Affine correspondences between a place and a keyframe, from every camera to every camera."""

import math

import numpy as np

from mcs_relpose_ros.estimation import Correspondences
from mcs_relpose_ros.mapping.description import UNIT
from mcs_relpose_ros.mapping.place import Place
from mcs_relpose_ros.mapping.records import SIGHTING
from mcs_relpose_ros.mapping.sight import SPACING, Sight

RATIO = 0.85  # of the squared distances to the nearest descriptor and the nearest elsewhere
MIN_LIKENESS = 0.75  # the cosine between two descriptors
SAME_SPOT = 5.0  # samples
MIN_SCORE = 0.85  # the correlation of two aligned patches
TURN_SPREAD = math.radians(35)  # of the rotations that right matches imply: each is off by its own parallax


def pair_up(place: Place, sight: Sight, targets: np.ndarray, most: int) -> np.ndarray:
    """The `most` clearest matches of descriptors with the keyframe's `targets`, aligned. Many are wrong."""
    own, rows, parts = place.descriptors.astype(np.float32), np.arange(len(place.features)), []
    for camera in sight.views:
        first, last = np.searchsorted(targets["camera"], (camera, camera + 1))
        if last - first < 2:
            continue
        scores = own @ targets["descriptor"][first:last].astype(np.float32).T
        nearest = scores.argmax(axis=1)
        best, rays = scores[rows, nearest], np.ascontiguousarray(targets["ray"][first:last])
        np.putmask(scores, rays[nearest] @ rays.T > math.cos(SAME_SPOT * sight.step), 0)
        ratios = (UNIT**2 - best + 1) / np.maximum(UNIT**2 - scores.max(axis=1), 1)
        clear = (ratios < RATIO) & (best > MIN_LIKENESS * UNIT**2)
        parts.append((rows[clear], first + nearest[clear], ratios[clear]))
    if not parts:
        return np.empty(0, SIGHTING)
    features, matched, ratios = (np.concatenate(part) for part in zip(*parts, strict=True))
    chosen = np.argsort(ratios, kind="stable")[:most]
    seen, guesses = np.empty(len(chosen), SIGHTING), targets[matched[chosen]]
    seen["feature"], seen["camera"] = features[chosen], guesses["camera"]
    seen["ray"], seen["tangents"] = guesses["ray"], tangents_of(guesses)
    for view in sight.views.values():
        view.align(place.features, seen)
    return seen[seen["score"] > MIN_SCORE]


def tangents_of(features: np.ndarray) -> np.ndarray:
    """(n, 2, 3) derivatives of the rays by their patches' columns and rows."""
    return np.stack([features["across"], _cross(features["ray"], features["across"])], axis=1)


def correspondences(place: Place, sight: Sight, seen: np.ndarray) -> Correspondences:
    features = place.features[seen["feature"]]
    return Correspondences(
        np.column_stack([features["camera"], seen["camera"]]),
        np.stack([features["ray"], seen["ray"]], axis=1),
        np.stack([tangents_of(features), seen["tangents"]], axis=1) / SPACING,
        np.full(len(seen), sight.step / SPACING),
    )


def implied_rotations(place: Place, seen: np.ndarray) -> np.ndarray:
    """(n, 3, 3) R_place_keyframe as each AC alone gives it, were its landmark far away."""
    features, rays = place.features[seen["feature"]], seen["ray"]
    before = np.concatenate([tangents_of(features), features["ray"][:, None]], axis=1)
    across = seen["tangents"][:, 0] + _cross(seen["tangents"][:, 1], rays)
    after = np.stack([across, _cross(rays, across), rays], axis=1)
    before, after = (axes / np.sqrt((axes * axes).sum(axis=2, keepdims=True)) for axes in (before, after))
    return before.transpose(0, 2, 1) @ after


def turning_alike(rotations: np.ndarray) -> np.ndarray:
    """Which rotations belong to the densest cluster."""
    flat = rotations.reshape(-1, 9)
    nearness = flat @ flat.T - (1 + 2 * math.cos(TURN_SPREAD))
    return nearness[np.maximum(nearness, 0).sum(axis=1).argmax()] > 0


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, (1, 2, 0)] * b[:, (2, 0, 1)] - a[:, (2, 0, 1)] * b[:, (1, 2, 0)]  # np.cross is slow on few rows
