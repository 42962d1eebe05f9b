"""Finding the rig in a map of an earlier run. The images are rendered."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from circuit import LAP, RIG, error, images, show, sigma, truth

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_se3, inverse
from mcs_relpose_ros.mapping.storage import read_map
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.simulation import ring_rig

NEAR = 0.06  # metres: the map's own drift


def test_any_frame_of_another_lap_is_placed_cold(lap_map):
    odometry = Odometry(RIG, map=lap_map)
    for index in range(LAP + 9, 2 * LAP, 7):
        odometry.reset()
        dusk = [image // 2 for image in images(index)]
        assert error(odometry.process(0, dusk).T_map_body, index) < NEAR
        assert odometry.map_status().state == "localised"


def test_until_it_is_found_it_says_so_and_the_odom_frame_never_moves(lap_map):
    odometry = Odometry(RIG, Settings(continuous=True), map=lap_map, history=True)
    assert sigma(show(odometry, range(4), seed=2)[-1]) > 100 and odometry.map_status().state == "searching"
    odometry.restart()
    found = show(odometry, range(90, 100), 10)
    assert odometry.map_status().state == "localised" and error(found[-1].T_map_body, 99) < NEAR
    assert np.linalg.norm(np.diff([estimate.T_odom_body[:3, 3] for estimate in found], axis=0), axis=1).max() < 0.33
    assert all(loop.stored for loop in odometry.map_history().loops)


def test_a_rig_that_is_carried_away_is_found_again(lap_map):
    odometry = Odometry(RIG, map=lap_map)
    estimates = show(odometry, [*range(70, 76), *range(100, 106)])
    assert error(estimates[5].T_map_body, 75) < NEAR and error(estimates[-1].T_map_body, 105) < NEAR
    for estimate, index in zip(estimates[6:], range(100, 106), strict=True):
        assert error(estimate.T_map_body, index) < NEAR + 3 * sigma(estimate) or estimate.status == "lost"


@pytest.mark.parametrize("hinted", [90, 70])
def test_a_hint_holds_until_the_images_know_better(lap_map, hinted):
    odometry = Odometry(RIG, map=lap_map)
    odometry.set_pose(truth(hinted), 0.01 * np.eye(6))
    assert error(show(odometry, [None])[0].T_map_body, hinted) < 1e-6 and odometry.map_status().state == "searching"
    assert error(show(odometry, range(90, 98), 1)[-1].T_map_body, 97) < NEAR


@pytest.mark.parametrize("mapping", [True, False])
def test_a_map_is_extended_only_with_mapping(mapping, tmp_path):
    first, second = tmp_path / "first.mcs", tmp_path / "second.mcs"
    odometry = Odometry(RIG, Settings(mapping=True))
    show(odometry, range(15))
    odometry.save_map(first)
    odometry = Odometry(RIG, Settings(mapping=mapping), map=first)
    assert error(show(odometry, range(LAP + 10, LAP + 40))[-1].T_map_body, LAP + 39) < 0.15
    if mapping:
        odometry.save_map(second)
        odometry = Odometry(RIG, map=second)
    odometry.reset()
    assert (error(show(odometry, [35])[0].T_map_body, 35) < 0.15) == mapping


def changed(edit):
    return Rig([replace(camera, **edit(camera)) for camera in RIG.cameras])


ELSEWHERE = exp_se3(np.array([0.4, -0.2, 0.3, 1.2, 0.1, -0.8]))
REFINED = changed(
    lambda camera: {
        "intrinsics": np.multiply(camera.intrinsics, (1.002, 1.002, 1, 1)),
        "T_body_camera": camera.T_body_camera @ exp_se3(np.array([0, 0, 0, 0.01 * camera.T_body_camera[1, 3], 0, 0])),
    }
)
LARGER = changed(
    lambda camera: {"width": 480, "height": 300, "intrinsics": np.add(camera.intrinsics, (0, 0, 1 / 6, 1 / 6)) * 1.5}
)
OTHER_BODY = changed(lambda camera: {"T_body_camera": inverse(ELSEWHERE) @ camera.T_body_camera})


@pytest.mark.parametrize("rig", [REFINED, LARGER, OTHER_BODY], ids=["refined", "larger images", "another body frame"])
def test_a_map_serves_another_calibration_of_its_rig(lap_map, rig):
    odometry, size = Odometry(rig, map=lap_map), (rig.cameras[0].width, rig.cameras[0].height)
    for index in range(80, 90):
        pose = odometry.process(index * 10**8, [cv2.resize(image, size) for image in images(index)]).T_map_body
        assert error(pose @ inverse(ELSEWHERE) if rig is OTHER_BODY else pose, index) < NEAR


@pytest.mark.parametrize(
    ("rig", "words"),
    [(ring_rig(3), "made with 2 cameras"), (ring_rig(2), "another rig"), (Rig(RIG.cameras[::-1]), "another order")],
)
def test_another_rigs_map_is_refused(lap_map, rig, words):
    with pytest.raises(InputError, match=words):
        Odometry(rig, map=lap_map)


def test_a_refused_file_leaves_the_map_in_use(lap_map, tmp_path):
    odometry = Odometry(RIG, map=lap_map)
    with pytest.raises(InputError, match=r"missing\.mcs"):
        odometry.load_map(tmp_path / "missing.mcs")
    assert odometry.map_status().places == len(read_map(lap_map, math.inf).places)
    assert error(show(odometry, [80])[0].T_map_body, 80) < NEAR
