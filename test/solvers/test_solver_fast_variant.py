"""The variant that RANSAC calls: bounded, for any pairings, and with an answer where the scale is unobservable."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.solver_cases import PAIRINGS, kind_of, observe, random_direction, random_rig, simulated_cases
from mcs_relpose_ros.geometry.poses import exp_so3, rotation_angle
from mcs_relpose_ros.solvers import NAMES, solve
from mcs_relpose_ros.solvers._arrays import solve_arrays

BOUND = 0.4


def solve_fast(name, case, pairings=None):
    return solve_arrays(NAMES.index(name), pairings or PAIRINGS[kind_of(name)], *case.arguments, BOUND)


def has_rotation_and_axis(case, R, t, radians, axis_radians):
    sines = np.linalg.norm(np.cross(t, case.t), axis=1) / np.linalg.norm(t, axis=1) / np.linalg.norm(case.t)
    return np.any((np.linalg.norm(R - case.R, axis=(1, 2)) < np.sqrt(2) * radians) & (sines < axis_radians))


@pytest.mark.parametrize("name", ["inter56", "inter48", "intra48"])
def test_returns_the_solutions_within_the_bound(name):
    kept = []
    for case in simulated_cases("paper", kind_of(name), 100):
        fast, _ = solve_fast(name, case)
        assert all(rotation_angle(R) <= BOUND + 1e-6 for R in fast)
        for R in solve(name, *case.arguments)[0]:
            if rotation_angle(R) < BOUND:
                kept.append(np.any(np.linalg.norm(fast - R, axis=(1, 2)) < 1e-5))
    assert np.mean(kept) > 0.99


@pytest.mark.parametrize("pairings", [((1, 1), (3, 3)), ((0, 3), (3, 0)), ((0, 0), (0, 3)), ((0, 1), (2, 3))])
@pytest.mark.parametrize("name", ["inter48", "ka_inter36"])
def test_takes_any_two_pairings_of_cameras_that_look_anywhere(name, pairings):
    rng, solved = np.random.default_rng(0), []
    for _ in range(100):
        Q = np.array([exp_so3(2 * rng.normal(size=3)) for _ in range(4)])
        for first, second in pairings:
            Q[second] = Q[first]
        R, t = exp_so3(0.05 * rng.normal(size=3)), 0.2 * random_direction(rng)
        case = observe(rng, pairings, Q, 0.3 * rng.normal(size=(4, 3)), R, t, (3, 20))
        solved.append(case.is_solved(*solve_fast(name, case, pairings)))
    assert np.mean(solved) >= 0.98


@pytest.mark.parametrize("name", ["inter48", "intra48", "ka_inter36", "ka_intra36"])
def test_keeps_rotation_and_axis_when_the_scale_is_unobservable(name):
    rng, kind, found = np.random.default_rng(1), kind_of(name), []
    for _ in range(100):
        Q, s = random_rig(rng, 0.5)
        t = 0.4 * (s[1] - s[0]) if kind == "inter" else random_direction(rng)
        case = observe(rng, PAIRINGS[kind], Q, s, np.eye(3), t, (5, 30))
        for poses in solve_fast(name, case), solve(name, *case.arguments):
            found.append(has_rotation_and_axis(case, *poses, 1e-4, 1e-2))
    assert np.mean(found) >= 0.97


@pytest.mark.parametrize(("name", "share"), [("intra48", 0.8), ("ka_intra36", 0.95), ("ka_inter36", 0.95)])
def test_a_noisy_straight_drive_gives_a_usable_hypothesis(name, share):
    rng, found = np.random.default_rng(2), []
    for _ in range(200):
        R, t = exp_so3(1e-3 * random_direction(rng)), np.array([0, 0, -1.0])
        case = observe(rng, PAIRINGS[kind_of(name)], *random_rig(rng, 0.5), R, t, (5, 30))
        case = replace(case, x2=case.x2 + 2e-4 * rng.normal(size=(2, 2)), A=case.A + 2e-3 * rng.normal(size=(2, 2, 2)))
        found.append(has_rotation_and_axis(case, *solve_fast(name, case), np.radians(2), np.radians(20)))
    assert np.mean(found) >= share
