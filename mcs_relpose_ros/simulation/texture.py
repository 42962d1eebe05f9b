"""The one large texture of which every surface shows a different part."""

from functools import cache

import cv2
import numpy as np

SIDE = 2048
"""In texels; 2 ** TEXTURE_LEVELS of _shading.h."""
MEAN = 128.0


def _panels(rng: np.random.Generator) -> np.ndarray:
    """Translucent rectangles that cover the same share at each size, so that there are corners at any distance."""
    canvas = np.full((SIDE, SIDE), MEAN, np.float32)
    for size, share in ((240, 0.3), (130, 0.35), (70, 0.35), (38, 0.3), (19, 0.22), (10, 0.15), (5, 0.08)):
        count = int(share * (SIDE / size) ** 2)
        opacity = 0.6 if size < 100 else 0.35
        extents = (size * 2 ** rng.uniform(-0.8, 0.8, (count, 2))).astype(int)
        corners = rng.integers(0, SIDE - extents)
        for (y, x), (height, width), level in zip(
            corners.tolist(), extents.tolist(), rng.uniform(0, 255, count).tolist(), strict=True
        ):
            panel = canvas[y : y + height, x : x + width]
            panel += opacity * (level - panel)
        # Shifting between sizes leaves no seam where the texture wraps around.
        canvas = np.roll(canvas, rng.integers(0, SIDE, 2), axis=(0, 1))
    return canvas


@cache
def texture_pyramid() -> np.ndarray:
    """The pyramid in the layout that `bilinear` of _shading.h reads."""
    # Level 0 gets the blur that halving leaves in the others.
    level = cv2.GaussianBlur(np.pad(_panels(np.random.default_rng(0)), 2, "wrap"), (5, 5), 0.58)[2:-2, 2:-2]
    pyramid = np.zeros((2 * SIDE * SIDE, 4), np.uint8)
    while level.size:
        texels = np.pad(cv2.convertScaleAbs(level), (0, 1), "wrap")
        for byte, part in enumerate((texels[:-1, :-1], texels[:-1, 1:], texels[1:, :-1], texels[1:, 1:])):
            pyramid[level.size : 2 * level.size, byte] = part.ravel()
        half = len(level) // 2
        level = cv2.pyrDown(np.pad(level, 2, "wrap"))[1 : 1 + half, 1 : 1 + half]
    return pyramid.view("<u4").ravel()
