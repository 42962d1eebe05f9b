"""A town of textured boxes on paved ground, laid out around a path. The world's z axis points up."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from mcs_relpose_ros.simulation import texture
from mcs_relpose_ros.simulation.paths import Path

# Lengths are for a car, and are multiplied by the path's `scale`.
_VISIBILITY = 110.0
HEIGHT_ABOVE_GROUND = 1.6
_SLAB, _SLAB_TEXEL = 20.0, 0.012
_SHUTTLE = 4.0
"""A moving box goes this far to either side of its place."""
_SUN = np.array([0.48, 0.36, 0.8])
# The sides and the corner of each face of a box that spans -1 to 1, and 0 to 1 in height. side x side points out.
_BOX = np.array(
    [
        [[0, 2, 0], [0, 0, 1], [1, -1, 0]],
        [[-2, 0, 0], [0, 0, 1], [1, 1, 0]],
        [[0, -2, 0], [0, 0, 1], [-1, 1, 0]],
        [[2, 0, 0], [0, 0, 1], [-1, -1, 0]],
        [[2, 0, 0], [0, 2, 0], [-1, -1, 1]],
    ],
    dtype=float,
)


@dataclass(frozen=True)
class _Kind:
    """Boxes of one size, at most one to a grid cell. Pairs are ranges."""

    cell: float
    radius: tuple[float, float]
    height: tuple[float, float]
    from_path: tuple[float, float]
    texel: float


_MOVING = _Kind(cell=4.0, radius=(1.0, 1.6), height=(1.6, 2.8), from_path=(1.2, 5.0), texel=0.012)
_STATIC = (
    _Kind(cell=17.0, radius=(4.5, 8.0), height=(7.0, 26.0), from_path=(8.0, 70.0), texel=0.04),
    _Kind(cell=6.5, radius=(1.2, 2.8), height=(2.0, 7.0), from_path=(3.5, 22.0), texel=0.018),
    _Kind(cell=3.4, radius=(0.35, 1.0), height=(0.5, 3.2), from_path=(2.2, 9.0), texel=0.009),
)


@dataclass(frozen=True)
class Faces:
    """The rectangles in sight of one place at one time, from near to far."""

    frames: np.ndarray
    """(n, 3, 3) two sides and a corner."""
    paints: np.ndarray
    """(n, 8) the 2x3 map from the unit square to texels, then the grey level's offset and gain."""
    solids: np.ndarray
    """(n,) which solid each belongs to. The ground is the last."""
    visibility: float


class Scene:
    """Boxes never come near the path, and their circumscribed circles on the ground never overlap."""

    def __init__(self, path: Path, moving_objects: bool = False, seed: int = 0) -> None:
        self._rng = np.random.default_rng([seed, 1])
        self._scale = path.scale
        positions = path.positions(spacing=0.25 * path.scale) / path.scale
        self._route = cKDTree(positions[:, :2])
        self._floor = positions[:, 2].min() - HEIGHT_ABOVE_GROUND
        # Each row is x, y, radius, height and texel size.
        boxes, travel, taken = np.empty((0, 5)), np.empty((0, 2)), np.empty((0, 3))
        if moving_objects:
            boxes, travel, taken = self._place_moving()
        for kind in _STATIC:
            placed = self._place(kind)
            placed = placed[_clear_of(placed[:, :3], taken)]
            boxes, taken = np.vstack([boxes, placed]), np.vstack([taken, placed[:, :3]])
        self._circles = boxes[:, :3]
        self._travel = np.vstack([travel, np.zeros((len(boxes) - len(travel), 2))])
        self._frames, self._paints = self._build_boxes(boxes)
        self._cycles = self._rng.uniform((0.06, 0), (0.2, 1), (len(travel), 2))
        self._slab_centres = self._cells(_SLAB, _VISIBILITY + _SLAB)
        self._slab_frames, self._slab_paints = self._build_ground()

    def faces(self, position: np.ndarray, time: float) -> Faces:
        here = position[:2] / self._scale
        shifts = self._travel.copy()
        shifts[: len(self._cycles)] *= 4 * np.abs((self._cycles @ (time, 1)) % 1 - 0.5)[:, None] - 1
        distances, radii = np.hypot(*(self._circles[:, :2] + shifts - here).T), self._circles[:, 2]
        near = np.flatnonzero(distances < _VISIBILITY + radii)
        # The power of a point with respect to disjoint circles orders them exactly as they hide each other.
        near = near[np.argsort(distances[near] ** 2 - radii[near] ** 2)]
        frames = self._frames[near]
        frames[:, :, 2, :2] += shifts[near, None]
        slabs = np.flatnonzero(np.hypot(*(self._slab_centres - here).T) < _VISIBILITY + _SLAB)
        return Faces(
            self._scale * np.concatenate([frames.reshape(-1, 3, 3), self._slab_frames[slabs]]),
            np.concatenate([self._paints[near].reshape(-1, 8), self._slab_paints[slabs]]),
            np.repeat(np.arange(len(near) + 1, dtype=np.intc), [len(_BOX)] * len(near) + [len(slabs)]),
            self._scale * _VISIBILITY,
        )

    def _cells(self, size: float, reach: float) -> np.ndarray:
        """Centres of the grid cells within about `reach` of the path."""
        crossed = np.unique(np.round(self._route.data / size) @ (1, 1j))
        steps = np.arange(-np.ceil(reach / size), np.ceil(reach / size) + 1)
        cells = np.unique(crossed[:, None, None] + steps[:, None] + 1j * steps)
        return size * np.column_stack([cells.real, cells.imag])

    def _place(self, kind: _Kind) -> np.ndarray:
        centres = self._cells(kind.cell, kind.from_path[1] + kind.radius[1])
        radii, heights = self._rng.uniform(*kind.radius, len(centres)), self._rng.uniform(*kind.height, len(centres))
        centres += self._rng.uniform(-1, 1, centres.shape) * (kind.cell / 2 - radii)[:, None]
        gaps = self._route.query(centres)[0] - radii
        boxes = np.column_stack([centres, radii, heights, kind.texel * self._rng.uniform(0.8, 1.25, len(radii))])
        return boxes[(gaps > kind.from_path[0]) & (gaps < kind.from_path[1])]

    def _place_moving(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Boxes that shuttle beside the path, their half strokes, and circles that cover their lanes."""
        boxes, travel, taken = np.empty((0, 5)), np.empty((0, 2)), np.empty((0, 3))
        for box in self._rng.permutation(self._place(_MOVING)):
            x, y = box[:2] - self._route.data[self._route.query(box[:2])[1]]
            stroke = _SHUTTLE * np.array([-y, x]) / np.hypot(x, y)
            lane = box[:3] + np.outer(np.linspace(-1, 1, 9), (*stroke, 0))
            # Spacing them out leaves most of the roadside to the static world.
            alone = (np.hypot(*(boxes[:, :2] - box[:2]).T) > 3 * _SHUTTLE).all()
            if alone and self._route.query(lane[:, :2])[0].min() > box[2] + _MOVING.from_path[0]:
                boxes, travel, taken = np.vstack([boxes, box]), np.vstack([travel, stroke]), np.vstack([taken, lane])
        return boxes, travel, taken

    def _build_boxes(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y, radius, height, texel = boxes.T
        diagonal, heading = self._rng.uniform(0.5, 1.07, len(x)), self._rng.uniform(0, np.pi, len(x))
        frames = _BOX * np.column_stack([radius * np.cos(diagonal), radius * np.sin(diagonal), height])[:, None, None]
        turned = (frames[..., 0] + 1j * frames[..., 1]) * np.exp(1j * heading)[:, None, None]
        frames[..., 0], frames[..., 1] = turned.real, turned.imag
        frames[:, :, 2] += np.column_stack([x, y, np.full_like(x, self._floor)])[:, None]
        normals = np.cross(frames[:, :, 0], frames[:, :, 1])
        sunlight = 1 + 0.5 * (normals @ _SUN) / np.linalg.norm(normals, axis=2)
        levels = self._rng.uniform(105, 150, (len(x), 1)) * sunlight
        return frames, self._paint(frames, texel[:, None], np.zeros_like(levels), levels)

    def _build_ground(self) -> tuple[np.ndarray, np.ndarray]:
        frames = np.tile(np.diag([_SLAB, _SLAB, self._floor]), (len(self._slab_centres), 1, 1))
        frames[:, 2, :2] = self._slab_centres - _SLAB / 2
        turns, levels = self._rng.uniform((0, 74), (2 * np.pi, 80), (len(frames), 2)).T
        return frames, self._paint(frames, _SLAB_TEXEL, turns, levels)

    def _paint(
        self, frames: np.ndarray, texel: np.ndarray | float, turns: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """Gives each face a random part of the texture, turned by `turns`, with the mean grey `levels`."""
        width, height = (np.linalg.norm(frames[..., side, :], axis=-1) / texel for side in (0, 1))
        u, v = self._rng.uniform(0, texture.SIDE, (2, *levels.shape))
        cos, sin = np.cos(turns), np.sin(turns)
        gain = np.minimum(levels, 255 - levels) / 110
        mapping = [cos * width, -sin * height, u, sin * width, cos * height, v]
        return np.stack([*mapping, levels - gain * texture.MEAN, gain], axis=-1)


def _clear_of(circles: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Which circles (x, y, radius) touch none of those taken."""
    clear = np.ones(len(circles), bool)
    if len(circles) and len(taken):
        reach = circles[:, 2].max() + taken[:, 2].max()
        pairs = cKDTree(circles[:, :2]).sparse_distance_matrix(cKDTree(taken[:, :2]), reach, output_type="ndarray")
        clear[pairs["i"][pairs["v"] < circles[pairs["i"], 2] + taken[pairs["j"], 2]]] = False
    return clear
