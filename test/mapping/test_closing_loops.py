"""A map that the run makes for itself, and the short memory that it has without one. The images are rendered."""

import math
from dataclasses import replace

import numpy as np
import pytest
from circuit import LAP, RIG, error, images, show, sigma, truth

from benchmarks.mapping import runs
from benchmarks.mapping.revisits import distance, run
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import between, exp_se3
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.mapping import keeper
from mcs_relpose_ros.mapping.storage import read_map
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.odometry.handover import Handover
from mcs_relpose_ros.simulation import Path, RenderedSequence

MAPPING = Settings(mapping=True, continuous=True)


def largest_error(history, indices):
    return max(error(pose, index) for pose, index in zip(history.poses, indices, strict=True) if index is not None)


def pieces(odometry, folder):
    odometry.save_map(folder / "map.mcs")
    atlas = read_map(folder / "map.mcs", math.inf)
    return len(np.unique(atlas.pieces()[atlas.graph.nodes["depth"] > 0]))


def test_a_second_lap_closes_true_loops_adds_little_and_leaves_the_odometry_alone():
    odometry, plain = Odometry(RIG, MAPPING, history=True), Odometry(RIG, Settings(continuous=True))
    mapped, first = show(odometry, range(LAP)), odometry.map_status().places
    mapped += show(odometry, range(LAP, 2 * LAP), LAP)
    unmapped, history = show(plain, range(2 * LAP)), odometry.map_history()
    for one, other in zip(mapped, unmapped, strict=True):
        assert np.array_equal(one.T_odom_body, other.T_odom_body) and np.array_equal(one.twist, other.twist)
    assert len(history.loops) > 10 and odometry.map_status().places <= first + 1
    for loop in history.loops:
        true = between(truth(loop.earlier_stamp // 10**8), truth(loop.stamp // 10**8))
        assert distance(loop.T_earlier_body, true) < 0.03
    assert error(mapped[-1].T_map_body, 2 * LAP - 1) < 3 * sigma(mapped[-1]) < 0.1
    assert largest_error(history, range(2 * LAP)) < 0.06


def test_the_same_input_gives_the_same_file_with_any_threads(lap_map, tmp_path):
    odometry = Odometry(RIG, Settings(mapping=True, threads=2))
    show(odometry, range(LAP + 8))
    odometry.close()
    odometry.save_map(tmp_path / "again.mcs")
    assert (tmp_path / "again.mcs").read_bytes() == lap_map.read_bytes()


def test_in_the_background_the_loop_is_closed_too():
    odometry = Odometry(RIG, MAPPING, background=True)
    for index in range(LAP + 8):
        last = show(odometry, [index], index)[0]
        odometry.map_outline(0)  # waits for the map's thread, as the time between two frames would
    odometry.close()
    assert odometry.map_status().loops and error(last.T_map_body, LAP + 7) < 0.03


@pytest.mark.parametrize("cause", ["darkness", "restart"])
def test_pieces_are_joined_when_one_is_seen_from_the_other(cause, tmp_path):
    before, after = [*range(10), *[None] * 3 * (cause == "darkness")], [*range(30, LAP + 8)]
    odometry = Odometry(RIG, MAPPING, history=True)
    show(odometry, before)
    if cause == "restart":
        odometry.restart()
    assert error(show(odometry, after[:10], 50)[-1].T_map_body, 39) > 1 and pieces(odometry, tmp_path) == 2
    assert error(show(odometry, after[10:], 60)[-1].T_map_body, LAP + 7) < 0.03 and pieces(odometry, tmp_path) == 1
    assert largest_error(odometry.map_history(), before + after) < 0.15


def test_the_final_trajectory_bridges_the_frames_that_were_dark():
    odometry = Odometry(RIG, MAPPING, history=True)
    show(odometry, [*range(10), *[None] * 4, *range(14, 20)])
    assert largest_error(odometry.map_history(), range(20)) < 0.05


def test_a_step_that_rested_on_little_gives_way_to_loops(monkeypatch):
    add, frames = Handover.add, iter(range(99))

    def slipping(handover, step, *others):
        if next(frames) != 20:
            return add(handover, step, *others)
        slip = exp_se3(np.array([2, 0, 0, 0, 0, 0.8]))
        keyframe = add(handover, replace(step, motion=slip, covariance=0.003 * np.eye(6), jumped=True), *others)
        return replace(keyframe, motion=keyframe.motion @ slip)

    monkeypatch.setattr(Handover, "add", slipping)
    odometry = Odometry(RIG, MAPPING, history=True)
    show(odometry, range(30))
    assert largest_error(odometry.map_history(), range(30)) < 0.1


def test_a_level_map_is_level_though_the_first_up_was_wrong():
    path = Path.from_twists([0, 1, 7.5], [[0] * 6, *[[3, 0, 0, 0, 0, np.pi / 3]] * 2], 0.6)
    sequence = RenderedSequence(runs.with_imu(RIG), path, rate=10, seed=1)
    result = run(sequence.rig, sequence, Settings(mapping=True, level=True))
    assert result.estimates[0].T_map_body[2, 2] < np.cos(0.2) and result.history.loops
    assert all(estimate.T_map_body[2, 2] > np.cos(0.02) for estimate in result.estimates[-30:])


def test_a_memory_limit_thins_the_map_which_still_closes_the_loop():
    odometry = Odometry(RIG, Settings(mapping=True, map_memory=1.0))
    said = [warning for estimate in show(odometry, range(LAP + 20)) for warning in estimate.warnings]
    assert len(said) == 1 and "map_memory" in said[0]
    assert 0.8 < odometry.map_status().megabytes <= 1 and odometry.map_status().loops


@pytest.mark.parametrize("mapping", [True, False])
def test_a_rig_that_is_carried_back_is_found(mapping):
    last = show(Odometry(RIG, Settings(mapping=mapping)), [*range(30), None, None, *range(5, 9)])[-1]
    assert error(last.T_odom_body, 8) < 3 * sigma(last) < 0.3


def test_a_strange_place_is_not_taken_for_a_known_one():
    odometry = Odometry(RIG)
    show(odometry, range(30))
    assert sigma(show(odometry, range(12), 50, seed=2)[-1]) > 1 and not odometry.map_status().loops


def test_the_short_memory_stays_short_and_is_not_a_map(monkeypatch, tmp_path):
    monkeypatch.setattr(keeper, "SHORT_MEMORY", 4)
    monkeypatch.setattr(keeper, "SPARE_NODES", 3)
    odometry = Odometry(RIG, history=True)
    show(odometry, range(LAP))
    assert (odometry.map_status().state, odometry.map_status().places) == ("off", 4)
    assert len(odometry.map_outline().poses) <= 7 and largest_error(odometry.map_history(), range(LAP)) < 0.1
    with pytest.raises(InputError, match="mapping is off"):
        odometry.save_map(tmp_path / "map.mcs")


def test_a_map_of_nothing_can_be_saved_and_loaded(tmp_path):
    odometry = Odometry(RIG, MAPPING)
    odometry.process(0, images(None))
    odometry.save_map(tmp_path / "map.mcs")
    odometry = Odometry(RIG, map=tmp_path / "map.mcs")
    show(odometry, range(3))
    assert odometry.map_status().state != "localised"


def missed(figures):
    return [figure for figure in figures if not figure.met and "time" not in figure.name]


@pytest.mark.parametrize("name", ["there-and-back", "aisle"])
def test_a_rendered_benchmark_meets_its_targets(name):
    assert missed(runs.RENDERED[name](0)) == []


@pytest.mark.parametrize("name", ["v101-whole", "v101-halves", "mh01-halves", "drive-kitti_03"])
def test_a_real_benchmark_meets_its_targets(name, data):
    assert missed(runs.WITH_DATA[name](data, 0)) == []


@pytest.mark.parametrize("source", ["ground", "wheels"])
def test_a_drive_that_finds_its_scale_late_is_in_metres_from_its_start(source, data):
    """From rest, with a front and a rear camera. Nothing is lost and no place recurs, so the map corrects nothing."""
    dataset = open_dataset(data / "lyft_front_back")
    settings = Settings(mapping=True, use_wheels=source == "wheels", camera_height=1.59 * (source == "ground"))
    result = run(dataset.rig, dataset, settings)
    pairs = zip(result.estimates, result.history.poses, strict=True)
    apart = [distance(estimate.T_odom_body, pose) for estimate, pose in pairs if estimate.scale_source != "unobserved"]
    assert not result.history.loops and max(apart) < 1.7  # a hundredth of the path
