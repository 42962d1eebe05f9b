"""Image pyramids, built once a frame."""

import numpy as np

from mcs_relpose_ros.frontend import _pyramid

MIN_SIDE = 20
MAX_LEVELS = 7


def smooth(image: np.ndarray) -> np.ndarray:
    """Take out the detail that bilinear interpolation cannot follow."""
    result = np.empty(image.shape, np.uint8)
    _pyramid.fill(np.ascontiguousarray(image), [result])
    return result


def build_pyramid(image: np.ndarray, spare: list[np.ndarray] | None = None) -> list[np.ndarray]:
    """Pixel x of level k lies at x * 2**k in the image. There are at least three levels.

    The result overwrites `spare`, an old pyramid of the same camera, which saves the page faults of fresh memory.
    """
    levels = spare or [np.empty(image.shape, np.uint8)]
    while len(levels) < 3 or (len(levels) < MAX_LEVELS and min(levels[-1].shape) >= 2 * MIN_SIDE):
        levels.append(np.empty([(side + 1) // 2 for side in levels[-1].shape], np.uint8))
    _pyramid.fill(np.ascontiguousarray(image), levels)
    return levels
