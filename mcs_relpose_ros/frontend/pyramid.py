"""Image pyramids, built once a frame."""

import cv2
import numpy as np

MIN_SIDE = 20
MAX_LEVELS = 7


def smooth(image: np.ndarray) -> np.ndarray:
    """Take out the detail that bilinear interpolation cannot follow. The result is contiguous and our own."""
    return cv2.GaussianBlur(image, (3, 3), 0)


def build_pyramid(image: np.ndarray) -> list[np.ndarray]:
    """Pixel x of level k lies at x * 2**k in the image. There are at least three levels."""
    levels = [smooth(image), cv2.pyrDown(image)]
    while len(levels) < 3 or (len(levels) < MAX_LEVELS and min(levels[-1].shape) >= 2 * MIN_SIDE):
        levels.append(cv2.pyrDown(levels[-1]))
    return levels
