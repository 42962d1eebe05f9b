"""`solve` finds the true pose, and returns exactly the real solutions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import root
from scipy.spatial.transform import Rotation

from benchmarks.solver_cases import (
    PAIRINGS,
    REGIMES,
    kind_of,
    observe,
    random_direction,
    random_rig,
    simulated_cases,
    stored_cases,
)
from mcs_relpose_ros.geometry.poses import exp_so3, rotation_angle, skew
from mcs_relpose_ros.solvers import NAMES, solve

SMALLEST = [name for name in NAMES if name.endswith(("48", "36"))]


def solved_share(name, cases):
    return np.mean([case.is_solved(*solve(name, *case.arguments)) for case in cases])


def camera_translations(name, case, R, t):
    return np.array([R @ case.s[i] + t - case.s[j] for i, j in PAIRINGS[kind_of(name)]])


def constraints(name, case, R, translations):
    """The paper's equations in its own form, on essential matrices."""
    values = []
    for k, (i, j) in enumerate(PAIRINGS[kind_of(name)]):
        E = case.Q[j].T @ skew(translations[k]) @ R @ case.Q[i]
        x1, x2 = np.append(case.x1[k], 1), np.append(case.x2[k], 1)
        values += [x2 @ E @ x1, *((E.T @ x2)[:2] + case.A[k].T @ (E @ x1)[:2])]
    if name.startswith("ka_"):
        values[5] = rotation_angle(R) - case.angle
    return np.array(values)


def noisy_cases(name, regime, count):
    rng = np.random.default_rng(1)
    return [
        replace(case, x2=case.x2 + 1e-3 * rng.normal(size=(2, 2)), A=case.A + 1e-2 * rng.normal(size=(2, 2, 2)))
        for case in simulated_cases(regime, kind_of(name), count, seed=2)
    ]


def distance_to(rotations, R):
    return np.linalg.norm(rotations - R, axis=(1, 2)).min(initial=np.inf)


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("name", NAMES)
def test_finds_the_true_pose(name, regime):
    assert solved_share(name, simulated_cases(regime, kind_of(name), 200, seed=1)) >= 0.99


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("name", NAMES)
def test_solves_the_stored_cases(data, name, regime):
    file = data.resolve().parent / "solver_cases" / "cases.npz"
    if not file.is_file():
        pytest.skip(f"needs {file}")
    assert solved_share(name, stored_cases(file, regime, kind_of(name))) >= 0.99


@pytest.mark.parametrize("angle", [1e-4, 2.0, 3.0])
@pytest.mark.parametrize("name", SMALLEST)
def test_finds_very_small_and_very_large_rotations(name, angle):
    rng, cases = np.random.default_rng(3), []
    for _ in range(100):
        axis = (0, 0, 1) + 0.2 * random_direction(rng)
        R = exp_so3(angle * axis / np.linalg.norm(axis))
        cases.append(observe(rng, PAIRINGS[kind_of(name)], *random_rig(rng, 0.3), R, random_direction(rng), (3, 10)))
    assert solved_share(name, cases) >= 0.95


@pytest.mark.parametrize("name", NAMES)
def test_the_rigs_axes_origin_and_unit_do_not_matter(name):
    rng, cases = np.random.default_rng(4), []
    for case in simulated_cases("drone", kind_of(name), 100):
        W, unit = exp_so3(rng.normal(size=3)), 10 ** rng.uniform(-3, 3)
        origin, R = unit * rng.normal(size=3), W @ case.R @ W.T
        t = unit * W @ case.t + origin - R @ origin
        cases.append(replace(case, Q=W @ case.Q, s=unit * case.s @ W.T + origin, R=R, t=t))
    assert solved_share(name, cases) >= 0.99


@pytest.mark.parametrize("name", NAMES)
def test_planar_motion_of_an_exactly_parallel_pair(name):
    rng, Q, s = np.random.default_rng(5), np.array([np.eye(3)] * 2), np.array([[0.0, 0, 0], [0.5, 0, 0]])
    motions = [(exp_so3((0, rng.uniform(0.01, 0.2), 0)), np.array([rng.normal(), 0, -1])) for _ in range(100)]
    assert solved_share(name, [observe(rng, PAIRINGS[kind_of(name)], Q, s, *pose, (5, 30)) for pose in motions]) >= 0.98


@pytest.mark.parametrize("name", NAMES)
def test_every_pose_is_a_distinct_exact_solution(name):
    for case in noisy_cases(name, "paper", 30):
        rotations, translations = solve(name, *case.arguments)
        for k, (R, t) in enumerate(zip(rotations, translations, strict=True)):
            assert np.allclose(R @ R.T, np.eye(3), atol=1e-12) and np.linalg.det(R) > 0
            residuals = constraints(name, case, R, camera_translations(name, case, R, t))
            assert np.abs(residuals).max() < 1e-9 * (1 + np.linalg.norm(t))
            assert distance_to(rotations[:k], R) > 1e-9


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("name", NAMES)
def test_no_root_is_lost_alone(name, regime):
    """Complex roots come in pairs, so every solver has an even number of real ones."""
    counts = [len(solve(name, *case.arguments)[0]) for case in noisy_cases(name, regime, 100)]
    assert np.mean(np.array(counts) % 2) <= 0.02


@pytest.mark.parametrize("name", SMALLEST)
def test_a_search_from_random_starts_finds_no_other_solution(name):
    rng, reached = np.random.default_rng(6), 0
    for case in noisy_cases(name, "wide", 3):

        def unpack(x, case=case):
            R = exp_so3(x[:3])
            translations = camera_translations(name, case, R, x[3:])
            return R, translations / np.linalg.norm(translations, axis=1, keepdims=True)

        rotations, _ = solve(name, *case.arguments)
        for _ in range(40):
            start = np.append(Rotation.from_quat(rng.normal(size=4)).as_rotvec(), rng.normal(size=3))
            found = root(lambda x, case=case: constraints(name, case, *unpack(x)), start, tol=1e-13)
            if np.abs(found.fun).max() < 1e-11 and np.linalg.norm(found.x[3:]) < 1e4:
                assert distance_to(rotations, exp_so3(found.x[:3])) < 1e-6
                reached += 1
    assert reached >= 10


@pytest.mark.parametrize(
    ("larger", "smaller"), [("inter56", "inter48"), ("ka_inter42", "ka_inter36"), ("ka_intra44", "ka_intra36")]
)
def test_the_larger_solvers_add_only_poses_without_parallax(larger, smaller):
    missing, added = [], 0
    for case in noisy_cases(larger, "paper", 100):
        (rotations, translations), (fewer, _) = solve(larger, *case.arguments), solve(smaller, *case.arguments)
        missing += [distance_to(rotations, R) > 1e-6 for R in fewer]
        for R, t in zip(rotations, translations, strict=True):
            if distance_to(fewer, R) > 1e-6:
                assert np.linalg.norm(camera_translations(larger, case, R, t), axis=1).min() < 1e-8
                added += 1
    assert added > 0 and np.mean(missing) < 0.01
