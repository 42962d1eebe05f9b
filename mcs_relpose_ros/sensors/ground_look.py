"""One measurement of the first camera's height over the ground, in the window's lengths, from two frames."""

import math
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.frontend import _ground
from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.geometry import Camera

SHIFTS, NEAR = (0.1, 3.0), 1.3  # the way over the height: what can be measured; and the search about an expected one
PATCHES, LEAST_PATCHES = 64, 8
CHOICE = 3  # places that are tried for each patch: many are blank, or on the vehicle
SLOPE, CAMBER, ROUGH = 0.012, 0.01, 0.01  # how a road differs from a plane: along the way, across it, and in its height
LOCATED = 0.15  # of the spacing of a patch's samples
LEAST_SPREAD = 0.1  # of the patches' places, over their distance; on a wall, only those in one line agree
MAJORITY = 0.5


def _places() -> np.ndarray:
    """In heights along the way and across it. Those come first that say most about the ground under the wheels."""
    along = 2.5 * np.sinh(np.arange(0.04, 1.8, 0.085))
    across = 1.2 * np.sinh(np.arange(-1.87, 1.9, 0.22))
    places = np.stack(np.meshgrid(np.r_[along, -along], across), axis=-1).reshape(-1, 2)
    return places[np.argsort(np.hypot(places[:, 0], 3.5 * places[:, 1]), kind="stable")]


PLACES = _places()
_RAYS = np.column_stack([PLACES, np.ones(len(PLACES))])


class Passage(NamedTuple):
    """One camera in two frames."""

    camera: Camera
    grid: Grid
    pyramids: tuple[list[np.ndarray], list[np.ndarray]]
    poses: np.ndarray
    """(2, 3, 4), in the world."""
    height: float
    """Over the first camera's."""


class Plane(NamedTuple):
    height: float
    sigma: float
    """Relative."""
    roll: float
    """Radians about the way, by which the ground's normal is turned from the one that was assumed."""
    roll_sigma: float


def measure(passages: list[Passage], down: np.ndarray, roll_sigma: float, expected: float | None) -> Plane | None:
    """`down` is in the world. A ground that is driven on lies along the way, so only its roll about that is open."""
    seen = [_visible(passage, down) for passage in passages]
    ranks = np.sort(np.concatenate([places for _, places in seen]))
    rows = []
    for index, (passage, (axes, places)) in enumerate(zip(passages, seen, strict=True)):
        places = PLACES[places[places <= ranks[: CHOICE * PATCHES].max(initial=-1)]]
        length = float(np.linalg.norm(passage.poses[1, :, 3] - passage.poses[0, :, 3])) / passage.height
        low, high = (length / expected / NEAR, length / expected * NEAR) if expected else SHIFTS
        if len(places) and SHIFTS[0] < high and low < SHIFTS[1]:
            budget = math.ceil(PATCHES * len(places) / min(len(ranks), CHOICE * PATCHES))
            images = passage.pyramids, passage.grid.allowed, passage.camera.packed
            shifts, spacings = _ground.shifts(*images, axes, places, low, high, budget).T
            found = np.column_stack([shifts / length, LOCATED * spacings / shifts, places, np.full(len(places), index)])
            rows.append(found[shifts > SHIFTS[0]])
    return fit_plane(np.concatenate(rows), roll_sigma) if rows else None


def fit_plane(patches: np.ndarray, roll_sigma: float) -> Plane | None:
    """Each row is a patch's inverse height, its relative error, its place (u, v) and its camera.

    On a plane, the inverse height is linear in the place.
    """
    if len(patches) < LEAST_PATCHES:
        return None
    inverse, located, u, v, cameras = patches.T
    sigmas = np.sqrt(located**2 + ROUGH**2 + (CAMBER * v) ** 2)
    # Each patch proposes the plane through it, at every likely roll.
    rolls = np.linspace(-2.5, 2.5, 2 * round(2.5 * roll_sigma / 0.03) + 1)[:, None] * roll_sigma * (roll_sigma > 0.006)
    logs, widths = np.log(inverse / np.maximum(1 + rolls * v, 0.1)), 2 * np.hypot(sigmas, SLOPE * u)
    near = np.abs(logs[:, :, None] - logs[:, None]) < widths
    votes = near @ (1 / widths)
    chosen = near[np.unravel_index(votes.argmax(), votes.shape)]

    slopes = u[:, None] * (cameras[:, None] == np.unique(cameras))
    design, typical = np.column_stack([np.ones(len(u)), v, slopes]), float(np.median(inverse[chosen]))
    prior = np.diag([0, roll_sigma**-2, *[SLOPE**-2] * slopes.shape[1]])
    for _ in range(3):
        weighted = design.T * (chosen / sigmas**2)
        covariance = np.linalg.inv(weighted @ design + prior)
        plane = covariance @ weighted @ (inverse / typical)
        chosen = np.abs(inverse / typical - design @ plane) < 2.5 * sigmas
        if np.count_nonzero(chosen) < LEAST_PATCHES:
            return None
    spread = all(axis.std() > LEAST_SPREAD * abs(axis.mean()) for axis in (u[chosen], v[chosen]))
    if not (spread and (chosen / widths).sum() > MAJORITY * (1 / widths).sum() and plane[0] > 0.5):
        return None
    sigma, roll_sigma = np.sqrt(covariance.diagonal()[:2]).tolist()
    height = 1 / (typical * math.hypot(plane[0], plane[1]))
    # Ground that does not lie along the way bends somewhere between the patches and the wheels.
    bend = 0.5 * float(np.abs(slopes @ plane[2:])[chosen].mean())
    return Plane(height, math.hypot(sigma, ROUGH, bend), math.atan2(plane[1], plane[0]), math.hypot(roll_sigma, CAMBER))


def ground_axes(way: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Columns: along the way, across it, and down."""
    along = way / (np.linalg.norm(way) + 1e-12)
    down = down - along * (along @ down)
    down = down / (np.linalg.norm(down) + 1e-12)
    return np.column_stack([along, np.cross(down, along), down])


def _visible(passage: Passage, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R_camera_ground in both frames, and the indices of the places that the camera sees."""
    poses, allowed = passage.poses, passage.grid.allowed
    axes = np.ascontiguousarray(poses[:, :, :3].transpose(0, 2, 1) @ ground_axes(poses[1, :, 3] - poses[0, :, 3], down))
    pixels = passage.camera.project(_RAYS @ axes[1].T)[0]
    inside = np.flatnonzero(passage.camera.contains(pixels))
    x, y = (pixels[inside] / 2).astype(int).T
    return axes, inside[allowed[y, x] > 0]
