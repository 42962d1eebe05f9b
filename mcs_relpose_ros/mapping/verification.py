"""Whether a match shows the same place, and not another with the same wall, floor or shelves."""

import math
from enum import IntEnum

import numpy as np
from scipy.special import bdtr

from mcs_relpose_ros.mapping.matching import Match
from mcs_relpose_ros.mapping.place import Place, has_range

WEAK, STRONG = ((20, 0.5), (30, 0.35)), ((30, 0.6), (40, 0.5), (50, 0.4))
"""Numbers of features found, each with the share of those looked for that goes with it."""
PRECISION = 0.02  # of the typical range: the largest standard deviation of a match's position
ON_PLANE, PLANE_SAMPLES = 0.08, 200  # relative to a point's inverse range
OFF_PLANE_SHARE, FEW_OFF_PLANE = 0.15, 0.1
PLAIN_VIEW = 0.4  # the change up to which a patch that is there is found
SAME_SURFACE = 0.15  # relative range
REPAINTED, REPAINTED_SHARE = 8, 0.3  # features of one surface, and the most of them that are found
CHANCE = 1e-4
MIN_RANGES, ANY_LENGTH = 8, 10.0  # features that give a match its length; without them, the doubt over that length


class Proof(IntEnum):
    NONE = 0
    WEAK = 1
    """Enough where the pose was expected, or with a neighbour's word."""
    STRONG = 2


def proof(place: Place, match: Match) -> Proof:
    """What the amount of agreement is worth."""
    count, share = np.count_nonzero(match.found), match.found.mean()
    weak, strong = (any(count >= n and share >= s for n, s in levels) for levels in (WEAK, STRONG))
    if not weak or math.sqrt(match.covariance[:3, :3].trace()) > PRECISION * place.depth:
        return Proof.NONE
    return Proof.STRONG if strong else Proof.WEAK


def is_look_alike(place: Place, match: Match) -> bool:
    """Signs of another place that no moved object explains.

    One repeated wall fits a rigid motion perfectly, so some of what lies off the main plane must be found too. And an
    object that has come or gone changes the ranges, while a surface that is where it was must look as it did.
    """
    features = place.features[match.features]
    rays, inverse_ranges, found = features["ray"].astype(float), features["inverse_range"].astype(float), match.found
    off = ~_plane(rays, inverse_ranges, found, found)
    if off.mean() > FEW_OFF_PLANE and found[off].mean() < OFF_PLANE_SHARE:
        return True
    # Where the keyframe lacks a range that it has elsewhere, something may be passing, or the image is washed out.
    shifted, ranged = np.abs(match.sizes - size_of(match)[0]), np.isfinite(match.sizes[found]).mean() > 0.5
    plain = (match.change < PLAIN_VIEW) & (shifted < SAME_SURFACE if ranged else ~(shifted > SAME_SURFACE))
    missed = plain & ~found
    if np.count_nonzero(missed) < REPAINTED:
        return False
    surface = plain & _plane(rays, inverse_ranges, missed, missed - 3.0 * (plain & found))
    count, kept = np.count_nonzero(surface), np.count_nonzero(surface & found)
    if count < REPAINTED or kept > REPAINTED_SHARE * count:
        return False
    # Any three misses lie on a plane. The others must be too many for the rate at which features are missed elsewhere.
    rate = (np.count_nonzero(missed & ~surface) + 1) / (np.count_nonzero(plain & ~surface) + 2)
    return bool(bdtr(kept, count - 3, 1 - rate) < CHANCE)


def size_of(match: Match) -> tuple[float, float]:
    """The logarithm of the keyframe's unit of length over the place's, and its standard deviation."""
    sizes = match.sizes[match.found & np.isfinite(match.sizes)]
    if len(sizes) < MIN_RANGES:
        return 0.0, 2.0
    size = float(np.median(sizes))
    return size, math.hypot(4 * np.median(np.abs(sizes - size)) / math.sqrt(len(sizes)), 0.01)


def doubt_of_length(place: Place, match: Match) -> np.ndarray:
    """What to add to the translation's covariance. The fit takes guessed ranges to err independently; they do not."""
    way, ranged = match.pose[:3, 3], has_range(place.features[match.features[match.found]])
    return (ANY_LENGTH**2 * np.outer(way, way) + 0.1 * (way @ way) * np.eye(3)) * (ranged.sum() < MIN_RANGES)


def _plane(rays: np.ndarray, inverse_ranges: np.ndarray, seeds: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """The points on the worthiest plane through three seeds. On a plane, the inverse range is linear in the ray."""
    triples = np.random.default_rng(0).choice(np.flatnonzero(seeds), (PLANE_SAMPLES, 3))
    three = rays[triples]
    normal = three.transpose(0, 2, 1) @ three + 1e-12 * np.eye(3)
    planes = np.linalg.solve(normal, three.transpose(0, 2, 1) @ inverse_ranges[triples, None])[..., 0]
    on_plane = np.abs(planes @ rays.T - inverse_ranges) < ON_PLANE * inverse_ranges
    return on_plane[(on_plane @ worth.astype(float)).argmax()]
