import cv2
import numpy as np
import pytest

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera

INTRINSICS = (300.0, 310.0, 322.0, 237.0)
RANGES = {
    "ideal": ("pinhole", [], []),
    "radtan": ("pinhole", [-0.4, -0.1, -0.01, -0.01], [0.2, 0.1, 0.01, 0.01]),
    "rational": (
        "pinhole",
        [-0.5, -0.1, -0.01, -0.01, -0.02, -0.5, -0.1, -0.02],
        [1, 0.1, 0.01, 0.01, 0.02, 1, 0.1, 0.02],
    ),
    "equidistant": ("equidistant", [-0.05, -0.01, -0.003, -0.0005], [0.05, 0.01, 0.003, 0.0005]),
    "omni": ("omni", [0, -0.4, -0.1, -0.005, -0.005], [3, 0.2, 0.5, 0.005, 0.005]),
    "double_sphere": ("double_sphere", [-0.5, 0], [0.9, 1]),
    "eucm": ("eucm", [0, 0.5], [1, 2]),
}


def camera_of(model, distortion):
    return Camera(model, 640, 480, INTRINSICS, distortion)


@pytest.fixture(params=RANGES)
def cameras(request):
    model, low, high = RANGES[request.param]
    rng = np.random.default_rng(1)
    return [camera_of(model, rng.uniform(low, high)) for _ in range(25)]


@pytest.fixture
def directions():
    points = np.vstack([np.random.default_rng(2).normal(size=(1500, 3)), [0, 0, 1], [1e-7, 0, 1], [0, 0, -1]])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_every_valid_direction_comes_back(cameras, directions):
    for camera in cameras:
        pixels, valid = camera.project(3.7 * directions)
        valid &= camera.contains(pixels, margin=-2000)
        bearings, found = camera.unproject(pixels[valid])
        assert valid.sum() > 100 and found.mean() > 0.995
        np.testing.assert_allclose(bearings[found], directions[valid][found], atol=1e-7)


def test_every_valid_pixel_comes_back(cameras):
    pixels = np.random.default_rng(3).uniform((-200, -200), (840, 680), (1500, 2))
    for camera in cameras:
        bearings, valid = camera.unproject(pixels)
        again, seen = camera.project(bearings[valid])
        assert valid.sum() > 20 and seen.all()
        np.testing.assert_allclose(np.linalg.norm(bearings, axis=1), 1, atol=1e-9)
        np.testing.assert_allclose(again, pixels[valid], atol=1e-6)


def test_jacobian_matches_finite_differences(cameras, directions):
    step = 1e-6
    for camera in cameras:
        pixels, valid = camera.project(directions)
        points = 2 * directions[valid & camera.contains(pixels, margin=-500)]
        columns = [camera.project(points + d)[0] - camera.project(points - d)[0] for d in step * np.eye(3)]
        numeric = np.stack(columns, axis=2) / (2 * step)
        np.testing.assert_allclose(camera.jacobian(points), numeric, rtol=1e-5, atol=1e-4)


def test_impossible_points_and_pixels_are_invalid_and_finite(cameras):
    points = [[0, 0, 0], [np.nan, 0, 1], [0, 0, np.nan], [np.inf, 0, 1], [0, 0, -1]]
    for camera in cameras:
        pixels, valid = camera.project(points)
        bearings, found = camera.unproject([[np.nan, 0], [0, np.inf], [1e300, 0]])
        assert not valid.any() and not found.any() and not camera.contains(pixels).any()
        assert np.isfinite(bearings).all() and not camera.jacobian(points).any()


def test_models_agree_with_opencv():
    points = np.random.default_rng(4).uniform((-1, -1, 1.5), (1, 1, 4), (50, 3))
    K, zero = np.array([[300.0, 0, 322], [0, 310, 237], [0, 0, 1]]), np.zeros(3)
    rational, fisheye = (
        np.array([0.3, -0.1, 0.002, -0.001, 0.02, 0.5, -0.05, 0.01]),
        np.array([0.1, -0.02, 0.01, 0.003]),
    )
    expected = cv2.projectPoints(points, zero, zero, K, rational)[0][:, 0]
    np.testing.assert_allclose(camera_of("pinhole", rational).project(points)[0], expected, atol=1e-9)
    expected = cv2.fisheye.projectPoints(points[None], zero, zero, K, fisheye)[0][0]
    np.testing.assert_allclose(camera_of("equidistant", fisheye).project(points)[0], expected, atol=1e-9)
    shifted = points + np.outer(np.linalg.norm(points, axis=1), (0, 0, 1.7))
    expected = cv2.projectPoints(shifted, zero, zero, K, rational[:4])[0][:, 0]
    np.testing.assert_allclose(camera_of("omni", (1.7, *rational[:4])).project(points)[0], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "distortion", "radius"),
    [
        ("equidistant", (0, 0, 0, 0), np.arctan2(12, -5)),
        ("omni", (1.5, 0, 0, 0, 0), 12 / (1.5 * 13 - 5)),
        ("double_sphere", (-4 / 13, 0.55), 12 / (0.55 * 15 - 0.45 * 9)),
        ("eucm", (0.6, 1.25), 12 / (0.6 * np.sqrt(205) - 0.4 * 5)),
    ],
)
def test_wide_models_see_behind_the_image_plane(model, distortion, radius):
    camera = camera_of(model, distortion)
    pixels, valid = camera.project([[12, 0, -5]])
    assert valid.all()
    np.testing.assert_allclose(pixels, [[322 + 300 * radius, 237]])
    np.testing.assert_allclose(camera.unproject(pixels)[0], [[12 / 13, 0, -5 / 13]], atol=1e-12)


def test_a_polynomial_that_folds_back_does_not_bring_far_points_into_the_image():
    camera = camera_of("pinhole", (-1 / 3, 0, 0, 0))  # r - r^3 / 3 peaks at r = 1
    assert camera.project([[0.99, 0, 1], [1.01, 0, 1], [1.7, 0, 1]])[1].tolist() == [True, False, False]
    assert camera.unproject([[322 + 199, 237], [322 + 201, 237]])[1].tolist() == [True, False]


def test_contains_and_empty_input():
    camera = camera_of("pinhole", ())
    pixels = [[0, 0], [639, 479], [639.1, 5], [5, 5]]
    assert camera.contains(pixels).tolist() == [True, True, False, True]
    assert camera.contains(pixels, margin=5).tolist() == [False, False, False, True]
    assert camera.project(np.empty((0, 3)))[0].shape == (0, 2)
    with pytest.raises(InputError, match="shape"):
        camera.project([[1, 2]])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": "fov"}, "unknown camera model"),
        ({"width": 0}, "width"),
        ({"width": 640.5}, "whole number"),
        ({"height": 10**6}, "8192"),
        ({"intrinsics": (0, 300, 320, 240)}, "focal"),
        ({"intrinsics": (300, 300, np.nan, 240)}, "finite"),
        ({"intrinsics": (300, 300, 1e7, 240)}, "principal point"),
        ({"intrinsics": (300, 300, "wide", 240)}, "numbers"),
        ({"distortion": (0.1, 0.2, 0.3)}, "not 3"),
        ({"model": "eucm", "distortion": (1.2, 1)}, "alpha"),
        ({"T_body_camera": np.diag([1, 1, -1, 1])}, "reflection"),
        ({"T_body_camera": np.diag([2, 1, 1, 1])}, "orthonormal"),
        ({"T_body_camera": np.eye(4) + np.eye(4, k=-3)}, "transposed"),
        ({"T_body_camera": np.eye(4) + 5000 * np.eye(4, k=3)}, "metres"),
    ],
)
def test_impossible_values_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Camera(**{"model": "pinhole", "width": 640, "height": 480, "intrinsics": INTRINSICS, **change})
