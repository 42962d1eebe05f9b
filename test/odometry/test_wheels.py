"""Wheel odometry beside a front and a rear camera, on rendered runs."""

from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.proving_ground.situations import on_the_ground
from mcs_relpose_ros.geometry.poses import between
from mcs_relpose_ros.io.dataset import with_wheels
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.simulation import Path, RenderedSequence, WheelModel, ring_rig, stereo_rig

RIGS = {"two-way": ring_rig(2, 0.3, 320, 200), "stereo": stereo_rig(0.15, 320, 200)}
ROUTES = {
    "straight": on_the_ground(0.4, (0, 1, 0), (6, 1, 0)),
    "shunting": on_the_ground(0.4, (0, 1, 0), (2, 1, 0), (2, -0.8, 0), (2, -0.8, 0)),
    "corner": on_the_ground(0.4, (0, 1, 0), (3, 1, 0), (0.5, 1, 0.7), (2, 1, 0.7), (0.5, 1, 0), (2, 1, 0)),
    "crabbing": Path.from_twists([0, 4], [(0.6, 0.6, 0, 0, 0, 0)] * 2, 0.4),
    "parked": on_the_ground(0.4, (0, 0, 0), (3, 0, 0)),
}


@cache
def frames(rig, route):
    return list(RenderedSequence(RIGS[rig], ROUTES[route], rate=10, gyro=None, seed=5))


def drive(rig, route, wheels, dark=(), edit=lambda sample: sample, **settings):
    """The estimates, each one's distance from the truth, all warnings, and the refined rig."""
    sequence = RenderedSequence(RIGS[rig], ROUTES[route], rate=10, gyro=None, seed=5, wheels=wheels)
    shown = [
        replace(f, images=tuple(0 * own for own in f.images)) if i in dark else f
        for i, f in enumerate(frames(rig, route))
    ]
    with closing(Odometry(sequence.rig, Settings(**settings))) as odometry:
        estimates = [feed(odometry, frame) for frame in with_wheels(shown, map(edit, sequence.wheel_samples()), 0)]
        refined = odometry.refined_rig()
    truth = [between(sequence.pose(0), pose) for pose in sequence.truth().poses]
    errors = np.array([np.linalg.norm((e.T_odom_body - true)[:3, 3]) for e, true in zip(estimates, truth, strict=True)])
    return estimates, errors, " ".join(text for e in estimates for text in e.warnings), refined


@pytest.mark.parametrize(
    ("route", "kind"), [("straight", "ackermann"), ("shunting", "differential"), ("crabbing", "holonomic")]
)
def test_they_give_the_scale_from_the_first_step(route, kind):
    estimates, errors, said, _ = drive("two-way", route, WheelModel(drive=kind))
    assert {estimate.scale_source for estimate in estimates[1:]} <= {"observed", "landmarks"}
    assert errors.max() < 0.03 and not said
    assert np.sqrt(estimates[-1].pose_covariance[:3, :3].trace()) < 0.3


def test_they_can_be_switched_off():
    assert drive("two-way", "straight", WheelModel(), use_wheels=False)[0][-1].scale_source == "unobserved"


@pytest.mark.parametrize("rig", RIGS)
def test_their_error_is_learnt_and_taken_out_of_the_way_so_far(rig):
    _, errors, _, refined = drive(rig, "corner", WheelModel(scale_error=0.03))
    assert refined.wheel_scale == pytest.approx(1 / 1.03, abs=0.008)
    assert errors[-1] < 0.05


def test_they_carry_the_pose_through_darkness():
    estimates, errors, said, _ = drive("two-way", "corner", WheelModel(), dark=range(25, 50))
    assert estimates[40].status == "lost" and "follows the wheels" in said
    assert estimates[40].twist[0] == pytest.approx(1, abs=0.05)
    assert errors[49] < 0.03 and errors[-1] < 0.15 and estimates[-1].scale_source == "observed"


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize(
    ("wheels", "word"), [(WheelModel(slips=[(3, 4, 1)]), "slip"), (WheelModel(dropouts=[(3, 4)]), "stopped sending")]
)
def test_a_passing_fault_is_named_and_costs_nothing(rig, wheels, word):
    estimates, errors, said, _ = drive(rig, "straight", wheels)
    assert word in said and errors.max() < 0.05
    assert estimates[-1].scale_source == "observed"


@pytest.mark.parametrize(("factor", "word"), [(-1, "wrong sign"), (3.6, "3.6")])
def test_a_wrong_sign_or_unit_is_named(factor, word):
    _, errors, said, _ = drive("stereo", "straight", WheelModel(), edit=lambda s: replace(s, speed=factor * s.speed))
    assert word in said.replace("3.59", "3.6") and errors.max() < 0.03


@pytest.mark.parametrize("rig", RIGS)
def test_wheels_that_spin_do_not_move_a_robot_that_stands(rig):
    estimates, errors, said, _ = drive(rig, "parked", WheelModel(slips=[(1, 2.5, 0.8)]))
    assert errors.max() < 0.002 and estimates[-1].status == "still" and "slip" in said


def test_wheels_that_stand_do_not_hold_a_robot_that_is_carried():
    _, errors, said, _ = drive("stereo", "straight", WheelModel(), edit=lambda s: replace(s, speed=0.0))
    assert errors.max() < 0.03 and "carried" in said
