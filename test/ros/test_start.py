"""When the first pose goes out, and how an initial pose is taken."""

from types import SimpleNamespace

import numpy as np
import pytest

from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.ros.settings import OdometrySettings
from mcs_relpose_ros.ros.start import Start, initial_pose

NEVER = 99
RVIZ = np.diag([0.25, 0.25, 0, 0, 0, 0.07])


@pytest.mark.parametrize(
    ("settings", "wait_for_scale", "metric_from", "level_from", "first"),
    [
        ({}, False, NEVER, NEVER, 0),
        ({}, True, 0, NEVER, 0),
        ({}, True, 5, NEVER, 6),
        ({"level": True}, True, 5, 30, 30),
        ({"level": True}, False, NEVER, 3, 3),
        ({"level": True}, False, 0, NEVER, 20),
        ({"level": True, "continuous": False}, False, 0, NEVER, 0),
        ({"level": True, "use_imu": False}, False, 0, NEVER, 0),
    ],
)
def test_poses_are_held_back_only_at_the_start(settings, wait_for_scale, metric_from, level_from, first):
    start, held = Start(OdometrySettings(**settings), wait_for_scale), []
    for frame in range(50):  # At 10 Hz. The scale is lost again near the end.
        source = "observed" if metric_from <= frame < 45 else "unobserved"
        held.append(start.holds(SimpleNamespace(scale_source=source, level=frame >= level_from), frame * 10**8))
    assert held == [frame < first for frame in range(50)]


@pytest.mark.parametrize("seed", range(5))
def test_a_pose_on_a_plane_keeps_the_measured_tilt(seed):
    rng = np.random.default_rng(seed)
    tilt, headings = exp_so3([*rng.uniform(-1, 1, 2), 0]), [exp_so3([0, 0, angle]) for angle in rng.uniform(-3, 3, 2)]
    present, given = make_pose(headings[0] @ tilt, [1, 2, 3]), make_pose(headings[1], [4, 5, 0])
    pose, covariance = initial_pose(given, RVIZ, present)
    np.testing.assert_allclose(pose, make_pose(headings[1] @ tilt, [4, 5, 0]), atol=1e-12)
    np.testing.assert_allclose(covariance, np.diag([0.25] * 3 + [0.07] * 3))
    for covariance, level in (RVIZ, None), (np.eye(6), present):
        np.testing.assert_array_equal(initial_pose(given, covariance, level)[0], given)


@pytest.mark.parametrize("covariance", [np.zeros((6, 6)), -np.eye(6), np.full((6, 6), np.nan), np.ones((6, 6)) - RVIZ])
def test_a_covariance_that_is_none_counts_as_unknown(covariance):
    assert initial_pose(np.eye(4), covariance, None)[1] is None
