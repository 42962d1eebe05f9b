"""The grid that spreads a camera's features over its image."""

import cv2
import numpy as np

from mcs_relpose_ros.frontend import _corners
from mcs_relpose_ros.geometry import Camera

MARGIN = 4  # half-size pixels between a feature and a border or mask, so that its patch is clear of them
MIN_STRENGTH = 1.0  # (grey levels per pixel) squared
MAX_PER_CELL, CROWD = 2, 8
MAX_DETECTION_AREA = 200_000  # pixels; larger images are searched on a smaller level


class Grid:
    """About `cells` cells over the part of the image that the lens and the mask leave usable."""

    def __init__(self, camera: Camera, cells: int, mask: np.ndarray | None) -> None:
        self.allowed = _usable(camera, mask)
        self._level = 1 if self.allowed.size <= MAX_DETECTION_AREA else 2
        self._searched = np.ascontiguousarray(self.allowed[:: self._level, :: self._level])
        height, width = self._searched.shape
        self._side = max(4, round(np.sqrt(np.count_nonzero(self._searched) / cells)))
        self._columns = -(-width // self._side)
        self._cells = _cells(height, width, self._side)
        self._open = np.array([self._searched[y0:y1, x0:x1].any() for x0, y0, x1, y1 in self._cells])

    def __len__(self) -> int:
        return int(np.count_nonzero(self._open))

    def detect(self, pyramid: list[np.ndarray], taken: np.ndarray) -> np.ndarray:
        """The best corner of each cell that has none of the pixels `taken`, the strongest first."""
        empty = self._open.copy()
        empty[self._cell_of(taken)] = False
        corners = _corners.best_corners(pyramid[self._level], self._searched, self._cells[empty])
        corners = corners[corners[:, 2] > MIN_STRENGTH]
        pixels = corners[np.argsort(-corners[:, 2]), :2] * 2**self._level
        return pixels[_corners.isolated(pixels, np.ascontiguousarray(taken), 0.3 * self._side * 2**self._level)]

    def candidates(self, pyramid: list[np.ndarray], count: int) -> np.ndarray:
        """The best corner of each of about `count` small cells."""
        height, width = self._searched.shape
        side = max(4, round(np.sqrt(height * width / count)))
        corners = _corners.best_corners(pyramid[self._level], self._searched, _cells(height, width, side))
        return corners[corners[:, 2] > MIN_STRENGTH, :2] * 2**self._level

    def crowd(self, pyramid: list[np.ndarray], taken: np.ndarray) -> np.ndarray:
        """As `detect`, with several corners in each cell."""
        pixels = self.candidates(pyramid, CROWD * len(self._cells))
        return pixels[_corners.isolated(pixels, np.ascontiguousarray(taken), 0.15 * self._side * 2**self._level)]

    def surplus(self, pixels: np.ndarray, births: np.ndarray) -> np.ndarray:
        """Indices of the youngest features in crowded cells."""
        cells = self._cell_of(pixels)
        order = np.lexsort((births, cells))
        return order[MAX_PER_CELL:][cells[order[MAX_PER_CELL:]] == cells[order[:-MAX_PER_CELL]]]

    def _cell_of(self, pixels: np.ndarray) -> np.ndarray:
        x, y = (pixels / (self._side * 2**self._level)).astype(np.intp).T
        return y * self._columns + x


def _cells(height: int, width: int, side: int) -> np.ndarray:
    top, left = np.mgrid[0:height:side, 0:width:side].reshape(2, -1)
    return np.stack([left, top, left + side, top + side], axis=1).astype(np.int32)


def _usable(camera: Camera, mask: np.ndarray | None) -> np.ndarray:
    """Where features may be, at half size."""
    y, x = np.mgrid[0 : camera.height : 2, 0 : camera.width : 2]
    usable = camera.unproject(np.stack([x.ravel(), y.ravel()], axis=1).astype(float))[1].reshape(x.shape)
    if mask is not None:
        usable &= mask[::2, ::2] > 0
    kernel = np.ones((2 * MARGIN + 1, 2 * MARGIN + 1), np.uint8)
    return cv2.erode(usable.astype(np.uint8), kernel, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))
