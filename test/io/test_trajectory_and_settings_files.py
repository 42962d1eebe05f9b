import numpy as np
import pytest

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose, rotation_to_quaternion
from mcs_relpose_ros.io import read_trajectory
from mcs_relpose_ros.io.settings_file import load_settings
from mcs_relpose_ros.io.trajectory import tum_line
from mcs_relpose_ros.odometry.settings import Settings

RNG = np.random.default_rng(0)
STAMPS = np.sort(RNG.integers(0, 2 * 10**18, 50))
POSES = np.array([make_pose(exp_so3(RNG.normal(size=3)), RNG.normal(size=3) * 100) for _ in STAMPS])
TUM = "".join(map(tum_line, STAMPS, POSES))


def written(tmp_path, text):
    (tmp_path / "file").write_text(text)
    return tmp_path / "file"


def euroc_csv(stamps, header):
    rows = ([*T[:3, 3], *np.roll(rotation_to_quaternion(T[:3, :3]), 1), 0, 0, 0] for T in POSES)
    return header + "".join(",".join(map(str, [stamp, *row])) + "\n" for stamp, row in zip(stamps, rows, strict=True))


@pytest.mark.parametrize(
    "text", [TUM, "Run 3\n# t x y z\n" + TUM.replace(" ", ","), euroc_csv(STAMPS, "")], ids=["tum", "csv", "euroc"]
)
def test_stamps_survive_to_the_nanosecond(tmp_path, text):
    trajectory = read_trajectory(written(tmp_path, text))
    assert np.array_equal(trajectory.stamps, STAMPS) and np.allclose(trajectory.poses, POSES, atol=1e-8)


def test_euroc_with_small_stamps_is_told_by_its_header(tmp_path):
    trajectory = read_trajectory(written(tmp_path, euroc_csv(range(50), "#timestamp [ns],x,y,z,qw,qx,qy,qz\n")))
    assert trajectory.stamps[-1] == 49 and np.allclose(trajectory.poses, POSES)


def test_kitti_poses(tmp_path):
    np.savetxt(tmp_path / "00.txt", POSES[:, :3].reshape(-1, 12))
    trajectory = read_trajectory(tmp_path / "00.txt")
    assert not trajectory.timed and np.allclose(trajectory.poses, POSES)


def test_a_cut_last_line_is_left_out(tmp_path, caplog):
    assert len(read_trajectory(written(tmp_path, TUM[:-40]))) == 49
    assert "line 50" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("1 2 3\n", "3 columns"),
        ("1 0 0 0 0 0 0 0\n", "line 1: the quaternion"),
        ("1 0 0 0 0 0 0 1\n2 nan 0 0 0 0 0 1\n3 0 0 0 0 0 0 1\n", "line 2: 'nan'"),
    ],
)
def test_bad_trajectories(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        read_trajectory(written(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "pairs: intra\nuse_imu: false\ninlier_threshold: 2\nfeatures: 300",
        "\ufeffPairs: INTRA\r\n\r\nuse-imu: No\r\ninlier_threshold: 2e0  # px\r\nfeatures: 300.0",
        "/**:\n  ros__parameters: {odom_frame: a, pairs: intra, use_imu: false, inlier_threshold: 2.0, features: 300}",
        "/**: {ros__parameters: {pairs: intra, features: 100}}\namcl: {ros__parameters: {seed: 4}}\n"
        "/**/mcs_relpose: {ros__parameters: {map: a, use_imu: false, inlier_threshold: 2.0, features: 300}}",
    ],
)
def test_settings_files(tmp_path, text):
    expected = Settings(pairs="intra", use_imu=False, inlier_threshold=2.0, features=300)
    assert load_settings(written(tmp_path, text)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("featurs: 300", "did you mean features"),
        ("threshold: 2", "did you mean inlier_threshold"),
        ("node: {ros__parameters: {featurs: 300}}", "did you mean features"),
        ("a: {ros__parameters: {seed: 1}}\nb: {ros__parameters: {}}", "no section for the node mcs_relpose"),
        ("features: 2.5", "int"),
        ("features: 5", "between"),
        ("use_imu: maybe", "true or false"),
        ("pairs: [intra]", "single value"),
        ('{"format_version": 2, "settings": {}}', "format version 2"),
    ],
)
def test_bad_settings(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        load_settings(written(tmp_path, text))
