"""The bundle's residuals, Jacobians and elimination of the landmarks, against finite differences and dense algebra."""

import numpy as np
import pytest
from dense import Scene, assert_same_system, schur, width

from mcs_relpose_ros.window._solver import Problem

seeds = pytest.mark.parametrize("seed", range(3))


def linearised(scene, blocks):
    problem = Problem(scene.state.values, blocks, [scene.bundle])
    problem.linearise()
    return problem.normal, problem.gradient


@seeds
def test_residuals_and_cost_are_those_of_the_manual(seed):
    scene = Scene(seed)
    state = scene.state
    found = np.array([scene.bundle.survey(row.number) for row in state.rows])
    np.testing.assert_allclose(found[scene.sighted], scene.residuals(state.values, state.landmarks), atol=1e-8)
    assert np.isnan(found[state.cameras < 0]).all()
    assert Problem(state.values, scene.poses, [scene.bundle]).linearise() == pytest.approx(scene.cost())


@seeds
@pytest.mark.parametrize("kinds", ["poses", "poses mounts", "poses sweeps", "sweeps mounts poses"])
def test_the_reduced_system_is_the_schur_complement_of_finite_differences(seed, kinds):
    scene = Scene(seed)
    blocks = [block for kind in kinds.split() for block in getattr(scene, kind)]
    assert_same_system(linearised(scene, blocks), schur(*scene.system(blocks), width(blocks)))


@seeds
def test_any_blocks_may_be_held_and_the_rest_come_in_any_order(seed):
    scene = Scene(seed)
    everything = scene.poses + scene.sweeps + scene.mounts
    blocks = [everything[k] for k in scene.rng.permutation(len(everything))[:9]]
    assert_same_system(linearised(scene, blocks), schur(*scene.system(blocks), width(blocks)))


@seeds
def test_only_a_range_that_is_hardly_known_is_drawn_to_the_typical_one(seed):
    scene = Scene(seed)
    bundle, size = scene.bundle, width(scene.poses)
    normal, gradient = scene.system(scene.poses)
    ranges = np.arange(size + 2, len(normal), 3)
    known = 1 / np.linalg.inv(normal[size:, size:]).diagonal()[2::3]
    bundle.spread = np.median(known) ** -0.5 / bundle.typical
    pulls = np.maximum(np.median(known) - known, 0)
    normal[ranges, ranges] += pulls
    gradient[ranges] += pulls * (scene.state.landmarks["inverse_range"] - bundle.typical)
    assert_same_system(linearised(scene, scene.poses), schur(normal, gradient, size))


@seeds
@pytest.mark.parametrize("leaving", [0, 2])
def test_the_leaving_form_is_what_one_frame_adds_to_the_others(seed, leaving):
    scene = Scene(seed)
    scene.state.cameras[leaving, :3] = -1  # these landmarks are no business of the leaving frame
    scene.sighted = np.nonzero(scene.state.cameras >= 0)
    blocks = scene.poses + scene.sweeps + scene.mounts
    scene.bundle.select(range(4), leaving, True)
    whole, others = (schur(*scene.system(blocks, rows), width(blocks)) for rows in (..., scene.sighted[0] != leaving))
    normal, gradient = linearised(scene, blocks)
    assert_same_system((normal + others[0], gradient + others[1]), whole)
    assert np.linalg.eigvalsh(normal).min() > -1e-9 * normal.max()


def test_a_landmark_behind_its_sighting_costs_much_and_pulls_nothing():
    scene = Scene(0)
    before = Problem(scene.state.values, scene.poses, [scene.bundle]).linearise()
    scene.state.sightings["ray"][0, 0, 0] *= -1
    credit = scene.state.landmarks["credit"][0]
    assert Problem(scene.state.values, scene.poses, [scene.bundle]).linearise() > before + 30 * credit
    expected = schur(*scene.system(scene.poses, slice(1, None)), width(scene.poses))
    assert_same_system(linearised(scene, scene.poses), expected)
