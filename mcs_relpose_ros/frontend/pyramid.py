"""Image pyramids, built once a frame."""

import cv2
import numpy as np

MIN_SIDE = 20
MAX_LEVELS = 7


def smooth(image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Take out the detail that bilinear interpolation cannot follow. The result is contiguous and our own."""
    return cv2.GaussianBlur(image, (3, 3), 0, out)


def build_pyramid(image: np.ndarray, spare: list[np.ndarray] | None = None) -> list[np.ndarray]:
    """Pixel x of level k lies at x * 2**k in the image. There are at least three levels.

    An old pyramid given as `spare` lends its two large levels, which saves the page faults of fresh memory.
    """
    levels = [smooth(image, spare[0] if spare else None), cv2.pyrDown(image, spare[1] if spare else None)]
    while len(levels) < 3 or (len(levels) < MAX_LEVELS and min(levels[-1].shape) >= 2 * MIN_SIDE):
        levels.append(cv2.pyrDown(levels[-1]))
    return levels
