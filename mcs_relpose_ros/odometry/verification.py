"""Whether a match with a remembered place is that place, and not another with the same texture."""

import numpy as np

from mcs_relpose_ros.geometry import Camera
from mcs_relpose_ros.window.state import Sightings

LEAST_COUNTS, LEAST_SHARES = {True: 12, False: 25}, {True: 0.15, False: 0.35}
"""Of the sightings that should be found again: for a place left a moment ago, and for any other."""
MAX_GROWTH = 1.8  # of a patch that should still be recognised
MARGIN = 16  # pixels
OFF_PLANE, PLANE_SAMPLES = 0.1, 40  # relative to a point's inverse range


def likeness(
    landmarks: np.ndarray,
    old: Sightings,
    new: Sightings,
    cameras: dict[int, Camera],
    before: np.ndarray,
    after: np.ndarray,
    near: bool,
) -> float:
    """The share of all that should be in view that is found; zero if it is another place.

    `before` and `after` are the cameras' poses at the place and now. One repeated wall or floor fits a rigid motion
    perfectly, so a good share must also be found of what lies off the plane that holds the most matches.
    """
    found = new.cameras >= 0
    if np.count_nonzero(found) < LEAST_COUNTS[near]:
        return 0.0
    expected, inverse_ranges = found.copy(), np.maximum(landmarks["inverse_range"], 0)[:, None]

    def rays(pose: np.ndarray) -> np.ndarray:
        return landmarks["direction"] + inverse_ranges * (landmarks["anchor"] - pose[:, 3])

    for index, camera in cameras.items():
        now = rays(after[index])
        growth = np.linalg.norm(rays(before[index]), axis=1) / np.linalg.norm(now, axis=1)
        pixels, valid = camera.project(now @ after[index, :, :3])
        visible = valid & camera.contains(pixels, MARGIN) & (np.abs(np.log(growth)) < np.log(MAX_GROWTH))
        expected |= (old.cameras == index) & visible[:, None]
    expected &= found | (landmarks["inverse_range"] ** 2 > 4 * landmarks["variance"])[:, None]
    if (share := float(np.count_nonzero(found) / np.count_nonzero(expected))) < LEAST_SHARES[near]:
        return 0.0
    directions = rays(before[next(iter(cameras))])
    lengths = np.linalg.norm(directions, axis=1)
    off = ~_main_plane(directions / lengths[:, None], inverse_ranges[:, 0] / lengths, found[:, 0] | found[:, 1])
    due = np.count_nonzero(expected[off])
    flat = due < 0.1 * np.count_nonzero(expected)
    return share if flat or np.count_nonzero(found[off]) >= 0.7 * LEAST_SHARES[near] * due else 0.0


def _main_plane(rays: np.ndarray, inverse_ranges: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The points on the plane that with most of the chosen ones. On a plane, the inverse range is linear in the ray."""
    triples = np.random.default_rng(0).choice(np.flatnonzero(chosen), (PLANE_SAMPLES, 3))
    planes = (np.linalg.pinv(rays[triples]) @ inverse_ranges[triples, None])[..., 0]
    on_plane = np.abs(planes @ rays.T - inverse_ranges) < OFF_PLANE * inverse_ranges
    return on_plane[np.count_nonzero(on_plane & chosen, axis=1).argmax()]
