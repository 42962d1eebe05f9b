"""Photometric refinement of affine correspondences from any matcher."""

import numpy as np

from mcs_relpose_ros.frontend import _alignment
from mcs_relpose_ros.frontend.pyramid import smooth

MIN_CORRELATION = 0.8
MAX_SHIFT = 4.0


def refine_affine(
    image1: np.ndarray, image2: np.ndarray, x1: np.ndarray, x2: np.ndarray, A: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Align the patch at each `x1` to `image2`, from `x2` and `A` = d x2 / d x1 in pixels.

    Returns the new `x2` and `A`, and which converged. The others keep their input.
    """
    start, start_affine = np.reshape(x2, (len(x1), 2)), np.reshape(A, (len(x1), 2, 2))
    moved, affine = np.array(start, float, order="C"), np.array(start_affine, float, order="C")
    source = np.ascontiguousarray(x1, float).reshape(-1, 2)
    scores = _alignment.refine_affine(smooth(image1), smooth(image2), source, moved, affine)
    ok = (scores > MIN_CORRELATION) & (np.linalg.norm(moved - start, axis=1) < MAX_SHIFT)
    moved[~ok], affine[~ok] = start[~ok], start_affine[~ok]
    return moved, affine, ok
