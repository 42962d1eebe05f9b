import cv2
import numpy as np
import pytest

from mcs_relpose_ros.frontend.pyramid import build_pyramid


@pytest.mark.parametrize("seed", range(10))
def test_levels_are_opencvs_for_any_size_and_stride(seed):
    rng = np.random.default_rng(seed)
    image = rng.integers(0, 256, rng.integers(70, 400, 2), np.uint8)[:, 3:]
    levels = build_pyramid(image, build_pyramid(255 - image))
    expected = [cv2.GaussianBlur(image, (3, 3), 0), cv2.pyrDown(image), *map(cv2.pyrDown, levels[1:-1])]
    for level, reference in zip(levels, expected, strict=True):
        assert np.abs(level.astype(int) - reference)[2:-2, 2:-2].max() <= 1
