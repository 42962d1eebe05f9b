import numpy as np
import pytest

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.io import Trajectory

PERIOD = 50_000_000


def trajectory(steps, start=None, period=PERIOD):
    poses = [np.eye(4) if start is None else start]
    for step in steps:
        poses.append(poses[-1] @ step)
    return Trajectory(np.arange(len(poses)) * period, np.array(poses))


def random_steps(seed, count, size):
    rng = np.random.default_rng(seed)
    return np.array([make_pose(exp_so3(rng.normal(0, size, 3)), rng.normal(0, size, 3)) for _ in range(count)])


def straight(count, length=1.0, turn=0.0):
    return [make_pose(exp_so3([0, 0, turn]), [length, 0, 0])] * count


@pytest.mark.parametrize(("seed", "stride"), [(0, 1), (1, 4)])
def test_figures_agree_with_evo(seed, stride):
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.core.trajectory import PosePath3D

    steps = random_steps(seed, 100, 0.2)
    truth, estimate = trajectory(steps), trajectory(steps @ random_steps(9, 100, 0.01), steps[5])
    ours = evaluate(truth, estimate, stride).summary()
    paths = PosePath3D(poses_se3=list(truth.poses)), PosePath3D(poses_se3=list(estimate.poses))
    paths[1].align(paths[0])
    position, angle = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    for name, metric, statistic in [
        ("ate_m", metrics.APE(position), "rmse"),
        ("rpe_translation_m", metrics.RPE(position, stride, all_pairs=True), "rmse"),
        ("rpe_rotation_deg", metrics.RPE(angle, stride, all_pairs=True), "rmse"),
        ("rotation_deg", metrics.RPE(angle, stride, all_pairs=True), "median"),
    ]:
        metric.process_data(paths)
        assert ours[name] == pytest.approx(metric.get_all_statistics()[statistic], rel=1e-6)
    assert ours["path_length_m"] == pytest.approx(paths[0].path_length)


def test_the_papers_three_metrics():
    step = make_pose(exp_so3([0, np.radians(0.5), 0]), 1.1 * exp_so3([0, 0, np.radians(3)])[:, 0])
    figures = evaluate(trajectory(straight(10)), trajectory([step] * 10)).summary()
    error = np.linalg.norm(step[:3, 3] - (1, 0, 0))
    expected = {"rotation_deg": 0.5, "direction_deg": 3, "translation_rel": 2 * error / 2.1, "scale": 1.1}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert "drift_percent" not in figures


def test_kitti_drift():
    truth = trajectory(straight(3000, 0.3))
    assert evaluate(truth, trajectory(straight(3000, 0.306))).summary()["drift_percent"] == pytest.approx(2, rel=0.005)
    turning = evaluate(truth, trajectory(straight(3000, 0.3, np.radians(0.003)))).summary()
    assert turning["drift_deg_per_m"] == pytest.approx(0.01, rel=0.005)


def test_a_sparse_truth_is_interpolated_but_not_extrapolated():
    def screw(count, share):
        return trajectory([make_pose(exp_so3([share, 0, 0]), [share, 0, 0])] * count, period=round(share * 1e8))

    figures = evaluate(screw(10, 1.0), screw(79, 0.25)).summary()
    assert figures["poses"] == 41 and figures["coverage"] == 41 / 80
    assert figures["ate_m"] < 1e-9 and figures["rpe_rotation_deg"] < 1e-9


def test_standing_still_has_no_direction():
    figures = evaluate(trajectory(straight(5, 0)), trajectory(straight(5, 0.001))).summary()
    assert figures["end_error_m"] == pytest.approx(0.005) and "direction_deg" not in figures
    assert evaluate(trajectory(straight(5)), trajectory(straight(5, 0))).summary()["direction_deg"] == 90


def test_kitti_poses_are_matched_by_their_order():
    path = trajectory(straight(5))
    truth = Trajectory(np.arange(6) * 10**9, path.poses, timed=False)
    assert evaluate(truth, path).summary()["ate_m"] < 1e-12
    with pytest.raises(InputError, match="6 and the estimate 5"):
        evaluate(truth, trajectory(straight(4)))


def test_what_cannot_be_compared():
    path = trajectory(straight(5))
    with pytest.raises(InputError, match=r"span 100\.0"):
        evaluate(path, Trajectory(path.stamps + 10**11, path.poses))
    with pytest.raises(InputError, match="stride"):
        evaluate(path, path, 6)
