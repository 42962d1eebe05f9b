import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig, poses


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-5, 1, 2.5, np.pi - 1e-9])
def test_rotation_forms_agree_with_scipy(angle):
    for axis in np.random.default_rng(0).normal(size=(30, 3)):
        vector = angle * axis / np.linalg.norm(axis)
        R, expected = poses.exp_so3(vector), Rotation.from_rotvec(vector)
        np.testing.assert_allclose(R, expected.as_matrix(), atol=1e-14)
        np.testing.assert_allclose(poses.log_so3(R), vector, rtol=1e-9, atol=1e-20)
        np.testing.assert_allclose(poses.rotation_to_quaternion(R), expected.as_quat(), atol=1e-14)
        np.testing.assert_allclose(poses.quaternion_to_rotation(-3 * expected.as_quat()), R, atol=1e-14)
        assert poses.rotation_angle(R) == pytest.approx(angle)


def test_inverse_and_skew():
    a, b = np.random.default_rng(0).normal(size=(2, 3))
    T = poses.make_pose(poses.exp_so3(a), b)
    np.testing.assert_allclose(poses.inverse(T) @ T, np.eye(4), atol=1e-14)
    np.testing.assert_allclose(poses.skew(a) @ b, np.cross(a, b))


def camera_at(x, turn=0.0, focal=320):
    T = poses.make_pose(poses.exp_so3([0, turn, 0]).round(4), [x, 0, 0])
    return Camera("pinhole", 640, 480, (focal, focal, 319.5, 239.5), T_body_camera=T)


def test_baselines_and_overlaps():
    rig = Rig([camera_at(0), camera_at(0.2), camera_at(-0.3, turn=np.pi), camera_at(0, focal=640)])
    np.testing.assert_allclose(rig.baselines[1], [0.2, 0, 0.5, 0.2])
    np.testing.assert_allclose(rig.overlaps[0], [1, 0.98, 0, 0.25], atol=0.02)
    assert rig.overlaps[3, 0] == 1


def test_a_rounded_rotation_is_made_exact_and_cannot_be_edited():
    R = camera_at(0, turn=0.7).T_body_camera[:3, :3]
    np.testing.assert_allclose(R @ R.T, np.eye(3), atol=1e-14)
    assert not R.flags.writeable


@pytest.mark.parametrize(
    ("count", "options", "cause"),
    [
        (0, {}, "not 0"),
        (17, {}, "16 cameras"),
        (2, {"body": "base"}, "body"),
        (2, {"R_body_imu": np.zeros((3, 3))}, "R_body_imu"),
        (2, {"imu_time_shift": np.nan}, "time shift"),
    ],
)
def test_impossible_rigs_are_refused(count, options, cause):
    with pytest.raises(InputError, match=cause):
        Rig([camera_at(0)] * count, **options)
