"""Draws affine correspondences as ellipses on the images."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from mcs_relpose_ros.reporting.estimate import Features

INLIER, OUTLIER = (90, 255, 60), (255, 60, 255)
"""Green and magenta, in BGR: apart also for those who confuse red and green."""
_MAX_TILE = 1280
_SUBPIXEL_BITS = 4
_ANGLES = np.linspace(0, 2 * np.pi, 25)
# From the centre out along the patch's x axis, then around: the spoke shows the rotation, which an ellipse hides.
_OUTLINE = np.vstack([(0, 0), np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])])


def draw_features(images: Sequence[np.ndarray | None], features: Sequence[Features]) -> np.ndarray:
    """One BGR picture with a tile for each camera, inliers in green and outliers in magenta."""
    sizes = [np.array(image.shape) * _reduction(image) for image in images if image is not None]
    height, width = np.rint(np.max(sizes or [(240, 320)], axis=0)).astype(int)
    columns = min(range(1, len(images) + 1), key=lambda n: _awkwardness(n, len(images), width / height))
    mosaic = np.zeros((math.ceil(len(images) / columns) * height, columns * width, 3), np.uint8)
    for index, (image, found) in enumerate(zip(images, features, strict=True)):
        tile = np.zeros((height, width, 3), np.uint8) if image is None else _tile(image, found)
        counts = "no image" if image is None else f"{np.count_nonzero(found.inliers)} of {len(found.inliers)} inliers"
        _label(tile, f"camera {index}: {counts}")
        top, left = index // columns * height, index % columns * width
        mosaic[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
    return mosaic


def _reduction(image: np.ndarray) -> float:
    return min(1.0, _MAX_TILE / max(image.shape))


def _awkwardness(columns: int, count: int, aspect: float) -> float:
    """How far a grid is from a screen's shape, with a penalty for empty tiles."""
    rows = math.ceil(count / columns)
    return abs(math.log(aspect * columns / rows / 2)) + (rows * columns - count) / 2


def _tile(image: np.ndarray, features: Features) -> np.ndarray:
    scale = _reduction(image)
    tile = cv2.cvtColor(cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2BGR)
    outlines = features.pixels[:, None] + _OUTLINE @ features.shapes.transpose(0, 2, 1)
    drawable = (np.abs(outlines) < 1e5).all(axis=(1, 2))
    for colour, chosen in ((INLIER, features.inliers), (OUTLIER, ~features.inliers)):
        points = np.rint(((outlines[chosen & drawable] + 0.5) * scale - 0.5) * 2**_SUBPIXEL_BITS).astype(np.int32)
        cv2.polylines(tile, list(points), False, colour, 1, cv2.LINE_AA, _SUBPIXEL_BITS)
    return tile


def _label(tile: np.ndarray, text: str) -> None:
    (width, height), below = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.5, 1)
    tile[: height + below + 8, : width + 12] //= 4
    cv2.putText(tile, text, (6, height + 5), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255, 255, 255), 1, cv2.LINE_AA)
