"""Small pose graphs whose truth is known."""

import numpy as np

from mcs_relpose_ros.geometry.poses import between, exp_se3, exp_so3, make_pose
from mcs_relpose_ros.mapping.atlas import Atlas
from mcs_relpose_ros.mapping.graph import ORIGIN, Kind, similarity_of
from mcs_relpose_ros.mapping.place import Place
from mcs_relpose_ros.mapping.records import FEATURE
from mcs_relpose_ros.mapping.similarity import Similarity
from mcs_relpose_ros.simulation import stereo_rig

SIGMAS = np.array([0.02] * 3 + [0.003] * 3 + [0.002])


def disturbed(at, error):
    return at._replace(
        pose=make_pose(exp_so3(error[3:6]) @ at.pose[:3, :3], at.pose[:3, 3] + error[:3]), size=at.size + error[6]
    )


def measured(first, second, rng=None, sigmas=SIGMAS):
    exact = Similarity(between(first, second), 0.0, np.diag(sigmas**2))
    return disturbed(exact, rng.normal(0, sigmas)) if rng else exact


def ring(count=24, laps=1.0, seed=0, size_sigma=0.002):
    """An atlas with a noisy path round a circle, its nodes' ids, and their true poses."""
    rng, atlas = np.random.default_rng(seed), Atlas(stereo_rig(), 0.005)
    truth = [exp_se3(np.array([2, 0, 0, 0, 0, 2 * np.pi / count]), k) for k in range(int(laps * count) + 1)]
    graph, ids = atlas.graph, []
    for k, pose in enumerate(truth):
        step = measured(truth[k - 1], pose, rng) if k else measured(pose, pose, sigmas=1e-3 * SIGMAS)
        last = ids[-1] if ids else ORIGIN
        ids.append(graph.add_node(k, similarity_of(graph.node(last)).then(step), size_sigma, np.array([0, 0, -1.0])))
        graph.add_edge(last, ids[-1], Kind.STEP, step)
        atlas.add_place(ids[-1], Place(np.zeros(30, FEATURE), np.zeros((2, 3)), 6.0))
    return atlas, ids, truth


def largest_error(graph, ids, truth):
    return np.linalg.norm(graph.nodes["pose"][graph.rows(ids), :3, 3] - np.array(truth)[:, :3, 3], axis=1).max()
