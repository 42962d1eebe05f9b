from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mcs_relpose_ros.geometry.poses import exp_so3, inverse, log_so3, make_pose
from mcs_relpose_ros.odometry.estimate import Estimate
from mcs_relpose_ros.ros.base_frame import in_base_frame, offset_pose


def random_pose(rng):
    return make_pose(exp_so3(rng.normal(size=3)), rng.normal(size=3))


def random_estimate(rng):
    pose, relative, twist = (root @ root.T for root in rng.normal(size=(3, 6, 6)))
    return Estimate(
        stamp=2,
        status="tracking",
        T_odom_body=random_pose(rng),
        pose_covariance=pose,
        previous_stamp=1,
        T_previous_body=random_pose(rng),
        relative_covariance=relative,
        twist=rng.normal(size=6),
        twist_covariance=twist,
        scale_source="observed",
        solver="",
        matches=0,
        inliers=0,
        cameras=(),
        gyro="off",
    )


def moved(T, step):
    return make_pose(exp_so3(step[3:]) @ T[:3, :3], T[:3, 3] + step[:3])


def difference(T, T0):
    return np.r_[T[:3, 3] - T0[:3, 3], log_so3(T[:3, :3] @ T0[:3, :3].T)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("names", [("T_odom_body", "pose_covariance"), ("T_previous_body", "relative_covariance")])
def test_covariances_follow_finite_differences(seed, names):
    rng = np.random.default_rng(seed)
    estimate, offset, (pose, covariance) = random_estimate(rng), random_pose(rng), names
    result = in_base_frame(estimate, offset)
    nudged = [replace(estimate, **{pose: moved(getattr(estimate, pose), step)}) for step in 1e-6 * np.eye(6)]
    J = (
        np.transpose([difference(getattr(in_base_frame(e, offset), pose), getattr(result, pose)) for e in nudged])
        / 1e-6
    )
    np.testing.assert_allclose(getattr(result, covariance), J @ getattr(estimate, covariance) @ J.T, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_twist_is_the_velocity_of_the_base(seed):
    rng = np.random.default_rng(seed)
    estimate, offset = random_estimate(rng), random_pose(rng)

    def base_velocity(twist):
        return difference(offset @ moved(np.eye(4), 1e-7 * twist) @ inverse(offset), np.eye(4)) / 1e-7

    result, J = in_base_frame(estimate, offset), np.transpose([base_velocity(unit) for unit in np.eye(6)])
    np.testing.assert_allclose(result.twist, base_velocity(estimate.twist), atol=1e-4)
    np.testing.assert_allclose(result.twist_covariance, J @ estimate.twist_covariance @ J.T, atol=1e-3)


def test_offsets_are_read_as_in_urdf_or_as_quaternions():
    rotation = Rotation.from_euler("xyz", [0.3, -0.5, 1.2])
    expected = make_pose(rotation.as_matrix(), [1, 2, 3])
    np.testing.assert_allclose(offset_pose([1, 2, 3, 0.3, -0.5, 1.2]), expected, atol=1e-12)
    np.testing.assert_allclose(offset_pose([1, 2, 3, *rotation.as_quat()]), expected, atol=1e-12)
