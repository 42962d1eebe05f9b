import cv2
import numpy as np
import pytest

from mcs_relpose_ros.frontend.alignment import refine_affine

SIZE = 200


def texture(rng):
    field = cv2.GaussianBlur(rng.normal(size=(SIZE, SIZE)), (0, 0), 2.0)
    return 120 + 35 * field / field.std()


def as_image(values):
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


@pytest.mark.parametrize("seed", range(10))
def test_all_four_terms_are_measured_whatever_the_gain_and_offset(seed):
    rng = np.random.default_rng(seed)
    first, A = texture(rng), np.eye(2) + rng.uniform(-0.15, 0.15, (2, 2))
    shift = (np.eye(2) - A) @ (100, 100) + rng.uniform(-3, 3, 2)
    second = cv2.warpAffine(first, np.column_stack([A, shift]), (SIZE, SIZE), flags=cv2.INTER_LANCZOS4)
    second = rng.uniform(0.4, 1.1) * second + rng.uniform(0, 20)
    x1 = rng.uniform(50, 150, (50, 2))
    x2 = x1 @ A.T + shift

    start = x2 + rng.uniform(-1, 1, x2.shape), np.tile(np.eye(2), (50, 1, 1))
    found, affine, ok = refine_affine(as_image(first), as_image(second), x1, *start)

    assert ok.mean() > 0.9
    assert np.median(np.linalg.norm(found - x2, axis=1)[ok]) < 0.05
    assert np.median(np.abs(affine - A).max(axis=(1, 2))[ok]) < 0.015


def test_unrelated_blank_and_impossible_patches_are_refused_and_left_alone():
    rng = np.random.default_rng(0)
    first, other, blank = as_image(texture(rng)), as_image(texture(rng)), np.full((SIZE, SIZE), 90, np.uint8)
    x, A = rng.uniform(20, 180, (100, 2)), np.tile(np.eye(2), (100, 1, 1))
    assert refine_affine(first, other, x, x, A)[2].mean() < 0.1
    for images, start, affine in ((first, blank), x, A), ((blank, first), x, A), ((first, first), x + 1e9, A * 1e6):
        found, _, ok = refine_affine(*images, x, start, affine)
        assert not ok.any()
        assert np.array_equal(found, start)
    assert not refine_affine(first, first, x, x * np.nan, A)[2].any()


@pytest.mark.parametrize("degrees", [-40, -20, -7, 3, 12, 24, 170])
@pytest.mark.parametrize("scale", [1.0, 1.4, 2.1])
def test_accuracy_does_not_depend_on_the_turn(degrees, scale):
    """The sampling kernel is chosen by the warp, and by the distance from the border."""
    rng = np.random.default_rng(0)
    first, warp = texture(rng), cv2.getRotationMatrix2D((100, 100), degrees, scale)
    second = cv2.warpAffine(first, warp, (SIZE, SIZE), flags=cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)
    margin = 12 * scale
    x2 = rng.uniform(margin, SIZE - 1 - margin, (300, 2))
    x1 = (x2 - warp[:, 2]) @ np.linalg.inv(warp[:, :2]).T
    inside = (np.abs(x1 - 100) < 88).all(axis=1)
    x1, x2 = x1[inside], x2[inside]

    start = x2 + rng.uniform(-0.7, 0.7, x2.shape), np.tile(warp[:, :2], (len(x1), 1, 1))
    found, _, ok = refine_affine(as_image(first), as_image(second), x1, *start)

    assert ok.all()
    assert np.linalg.norm(found - x2, axis=1).max() < 0.15 * scale
