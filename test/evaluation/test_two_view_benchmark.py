"""The benchmark gives both estimators the same problem. The ACs are simulated."""

import numpy as np
import pytest

from mcs_relpose_ros.evaluation.pair_scores import FAILURE
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.simulation import stereo_rig
from mcs_relpose_ros.simulation.correspondences import random_matches

pytest.importorskip("poselib")
from benchmarks.two_view.estimators import Trial
from benchmarks.two_view.real import ESTIMATORS


@pytest.mark.parametrize("name", ESTIMATORS)
def test_each_estimator_is_exact_through_distorting_lenses_and_fails_with_one_camera(name):
    rig, truth, rng = stereo_rig(), make_pose(exp_so3((0.05, 0.1, -0.1)), (-0.3, 0.1, 0)), np.random.default_rng(0)
    both, one = (random_matches(rig, truth, pairings, 50, rng) for pairings in ([(0, 0), (1, 1)], [(0, 0)]))
    assert max(ESTIMATORS[name](Trial(rig, truth, both, threshold=0.01))[:3]) < 1e-2
    assert ESTIMATORS[name](Trial(rig, truth, one))[:3] == FAILURE
