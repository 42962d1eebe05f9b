import numpy as np
import pytest

from benchmarks.two_view_cases import DRONE, STEREO, motion, rotation_error, translation_error
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import Correspondences, estimate_relative_pose
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.simulation.correspondences import random_matches

MIXED = Rig(
    [
        Camera("pinhole", 752, 480, (460, 455, 370, 250), (-0.28, 0.07, 2e-4, 2e-5), make_pose(np.eye(3), (1, 2, 3))),
        Camera(
            "double_sphere",
            512,
            512,
            (158, 158, 255, 257),
            (-0.17, 0.59),
            make_pose(exp_so3((0.1, 0.9, 2)), (1.4, 2, 3)),
        ),
    ]
)


@pytest.mark.parametrize("seed", range(5))
def test_rays_and_tangents_obey_the_three_constraints_through_any_lens(seed):
    rng = np.random.default_rng(seed)
    T = motion(rng, (0.2, 0.5), (1, 10))
    found = Correspondences.from_pixels(MIXED, *random_matches(MIXED, T, STEREO, 25, rng))
    centres = np.array([camera.T_body_camera[:3, 3] for camera in MIXED.cameras])[found.cameras]
    travel = (centres[:, 0] @ T[:3, :3].T + T[:3, 3] - centres[:, 1])[:, None]
    normals = np.cross(travel, found.rays[:, :1] @ T[:3, :3].T)
    slopes = found.tangents[:, 1] * normals + found.rays[:, 1:] * np.cross(travel, found.tangents[:, 0] @ T[:3, :3].T)
    np.testing.assert_allclose(np.sum(found.rays[:, 1:] * normals, axis=2), 0, atol=1e-9)
    np.testing.assert_allclose(slopes.sum(axis=2), 0, atol=1e-10)
    pose = estimate_relative_pose(MIXED, found)
    assert rotation_error(pose, T) < 1e-5 and translation_error(pose, T) < 1e-5


def test_lists_and_one_camera_index_for_all():
    found = Correspondences.from_pixels(DRONE, 0, 1, [[376, 240]] * 3, [[376, 240]] * 3, [2 * np.eye(2)] * 3)
    assert len(found) == 3 and found.cameras.tolist() == [[0, 1]] * 3
    np.testing.assert_allclose(found.pixel_angle, 1 / 450)
    np.testing.assert_allclose(found.tangents[0], [np.eye(2, 3) / 450, 2 * np.eye(2, 3) / 450], atol=1e-15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x1": np.zeros(2)}, r"x1 must have the shape \(n, 2\)"),
        ({"x2": np.zeros((3, 2))}, "x2 must have the shape"),
        ({"A": np.full((2, 2, 2), np.nan)}, "A must be finite"),
        ({"camera1": [0, 1, 0]}, "camera1 must be one index or 2"),
        ({"camera2": [0, 2]}, "camera2 names camera 2"),
        ({"camera1": 0.5}, "integers"),
        ({"x2": [[200, 200], [9000, 9000]]}, r"x2\[1\] is outside the lens model of camera 1"),
    ],
)
def test_bad_pixels_are_named(change, message):
    pixels = np.full((2, 2), 200.0)
    good = {"camera1": 0, "camera2": 1, "x1": pixels, "x2": pixels, "A": [np.eye(2)] * 2}
    with pytest.raises(InputError, match=message):
        Correspondences.from_pixels(MIXED, **{**good, **change})


def test_arrays_of_the_wrong_shape_are_named():
    with pytest.raises(InputError, match="tangents must have the shape"):
        Correspondences(np.zeros((4, 2), int), np.zeros((4, 2, 3)), np.zeros((4, 2, 3)), np.ones(4))
