import numpy as np
import pytest

from benchmarks.replay import errors_of, estimates_of
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.odometry import Settings


def run(folder, stride=1, **settings):
    dataset = open_dataset(folder)
    estimates = estimates_of(dataset.rig, dataset, Settings(**settings))
    return estimates, errors_of(estimates, dataset.truth(), stride) if stride else {}


def test_euroc_in_flight(data):
    estimates, errors = run(data / "euroc_mh01", 4)
    assert errors["coverage"] == 1
    assert np.mean([estimate.solver != "" for estimate in estimates[1:]]) > 0.97
    assert errors["ate_m"] < 0.004  # the truth itself is good to about 3.4 mm here
    assert errors["rotation_deg"] < 0.030
    assert errors["direction_deg"] < 1.0
    assert errors["scale"] == pytest.approx(1, abs=0.02)


def test_euroc_without_its_overlap(data):
    _, errors = run(data / "euroc_mh01", 4, pairs="intra")
    assert errors["rotation_deg"] < 0.06
    assert errors["direction_deg"] < 2.0


def test_euroc_standing(data):
    estimates, _ = run(data / "euroc_v101_still", 0)
    assert np.linalg.norm(estimates[-1].T_odom_body[:3, 3]) < 0.001
    assert not any(estimate.warnings for estimate in estimates)


def test_kitti(data):
    _, errors = run(next(data.glob("kitti_raw/*/*_sync")))
    assert errors["rotation_deg"] < 0.044


@pytest.mark.parametrize("pairs", ["auto", "intra"])
def test_six_cameras_around_a_car(data, pairs):
    estimates, errors = run(data / "ddad_surround", pairs=pairs)
    assert errors["rotation_deg"] < 0.1
    assert errors["direction_deg"] < 1
    # Three frames straight ahead show the scale only through the slivers that neighbouring cameras share.
    assert (estimates[-1].scale_source == "unobserved") == (pairs == "intra")
    assert pairs == "intra" or errors["scale"] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("name", "settings", "tolerance"),
    [
        ("lyft_front_back", {}, 0.02),
        ("lyft_front_back", {"use_wheels": False, "camera_height": 1.59}, 0.04),
        ("kitti_03", {"pairs": "intra", "camera_height": 1.65}, 0.04),
    ],
)
def test_wheels_or_the_ground_make_a_car_without_overlap_metric(data, name, settings, tolerance):
    estimates, errors = run(data / name, **settings)
    first = next(estimate for estimate in estimates if estimate.scale_source == "observed")
    assert errors["scale"] == pytest.approx(1, abs=tolerance) and np.linalg.norm(first.T_odom_body[:3, 3]) < 5


def test_without_them_it_claims_no_scale(data):
    estimates, _ = run(data / "lyft_front_back", use_wheels=False)
    assert {estimate.scale_source for estimate in estimates} == {"unobserved"}
