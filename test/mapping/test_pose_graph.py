import numpy as np
import pytest
from graphs import SIGMAS, disturbed, largest_error, measured, ring
from scipy.optimize import least_squares
from scipy.sparse.csgraph import dijkstra

from mcs_relpose_ros.geometry.poses import between, exp_se3, log_so3
from mcs_relpose_ros.mapping._paths import lightest
from mcs_relpose_ros.mapping.graph import ORIGIN, Kind, similarity_of
from mcs_relpose_ros.mapping.optimiser import SHARED, optimise
from mcs_relpose_ros.mapping.similarity import STILL, Similarity


def difference(a, b):
    return np.r_[a.pose[:3, 3] - b.pose[:3, 3], log_so3(a.pose[:3, :3] @ b.pose[:3, :3].T), a.size - b.size]


def random_similarity(rng):
    root = rng.normal(size=(7, 7))
    return Similarity(exp_se3(rng.normal(size=6)), rng.normal(0, 0.5), root @ root.T)


def propagated(function, at):
    steps = [difference(function(disturbed(at, 1e-6 * axis)), function(at)) / 1e-6 for axis in np.eye(7)]
    return np.transpose(steps) @ at.covariance @ steps


@pytest.mark.parametrize("seed", range(5))
def test_covariances_follow_the_derivatives(seed):
    rng = np.random.default_rng(seed)
    a, b = random_similarity(rng), random_similarity(rng)
    assert np.abs(difference(a.then(a.inverse()), STILL)).max() < 1e-12
    np.testing.assert_allclose(a.inverse().covariance, propagated(Similarity.inverse, a), rtol=1e-3, atol=1e-2)
    both = propagated(lambda x: x.then(b), a) + propagated(a.then, b)
    np.testing.assert_allclose(a.then(b).covariance, both, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("seed", range(5))
def test_paths_are_those_of_scipy(seed):
    rng = np.random.default_rng(seed)
    ends, costs = rng.integers(0, 40, (70, 2)).astype(np.intp), rng.uniform(0.1, 1, (70, 2))
    costs[:5, 0], dense = np.inf, np.full((40, 40), np.inf)
    np.minimum.at(dense, tuple(ends.T), costs[:, 0])
    sums, via, order = lightest(40, ends, costs, ends[9, 0])
    np.testing.assert_allclose(sums[:, 0], dijkstra(np.where(dense < np.inf, dense, 0), False, ends[9, 0]))
    assert sorted(order) == np.flatnonzero(sums[:, 0] < np.inf).tolist()
    for node in order[1:]:
        np.testing.assert_allclose(sums[node], sums[ends[via[node]].sum() - node] + costs[via[node]])


@pytest.mark.parametrize("count", [8, 27])  # the dense solver, and the sparse one
def test_the_optimum_is_that_of_a_general_solver(count):
    atlas, ids, truth = ring(count)
    graph = atlas.graph
    graph.add_edge(ids[0], ids[-1], Kind.LOOP, measured(truth[0], truth[-1]))
    start = [similarity_of(node) for node in graph.nodes]

    def moved(x):
        return [start[0], *map(disturbed, start[1:], x.reshape(-1, 7))]

    def residuals(x):
        nodes = moved(x)
        parts = [[node.size / (SHARED * 0.002) for node in nodes[1:]]]
        for edge, (i, j) in zip(graph.edges, graph.rows(graph.edges["ends"]), strict=True):
            pose = between(nodes[i].pose, nodes[j].pose)
            pose[:3, 3] /= np.exp(nodes[i].size)
            error = difference(Similarity(pose, nodes[j].size - nodes[i].size, None), similarity_of(edge))
            parts.append(error / np.sqrt(edge["covariance"].diagonal()))
        return np.concatenate(parts)

    best = moved(least_squares(residuals, np.zeros(7 * len(ids)), method="lm", max_nfev=4 * 7 * len(ids)).x)
    assert max(optimise(graph, graph.nodes["id"] > ORIGIN, 10).values()) < 10
    assert (
        max(np.abs(difference(similarity_of(node), at)).max() for node, at in zip(graph.nodes, best, strict=True))
        < 2e-3
    )


def test_a_loop_mends_a_scale_that_drifted():
    atlas, ids, truth = ring(size_sigma=0.0)
    graph = atlas.graph
    graph.edges["pose"][1:, :3, 3] *= 1.02 ** np.arange(len(ids) - 1)[:, None]
    graph.edges["covariance"][1:, 6, 6] = 0.02**2
    graph.lay_out(graph.nodes["id"] > ORIGIN)
    assert largest_error(graph, ids, truth) > 3
    loop = measured(truth[0], truth[-1])._replace(size=-np.log(1.02) * (len(ids) - 1))
    graph.add_edge(ids[0], ids[-1], Kind.LOOP, loop)
    optimise(graph, graph.nodes["id"] > ORIGIN, 10)
    assert largest_error(graph, ids, truth) < 0.3


def test_a_level_map_keeps_gravity():
    tilts = []
    for level in False, True:
        graph = ring()[0].graph
        graph.edges["pose"][1:] = graph.edges["pose"][1:] @ exp_se3(np.array([0, 0, 0, 0.005, 0, 0]))
        graph.edges["covariance"][1:, 3:6, 3:6] = 0.01**2 * np.eye(3)
        graph.level = level
        optimise(graph, graph.nodes["id"] > ORIGIN, 10)
        tilts.append(np.linalg.norm(graph.nodes["pose"][:, 2, :2], axis=1).max())
    assert tilts[1] < 0.01 < 0.03 < tilts[0]


def test_a_path_covers_its_error():
    distances = []
    for seed in range(40):
        atlas, ids, truth = ring(8, seed=seed)
        found = atlas.graph.along(ids[2], atlas.graph.path(atlas.graph.reach(ids[7]), ids[2]))
        distances.append(found.mismatch(measured(truth[2], truth[7], sigmas=1e-6 * SIGMAS)))
    assert 2 < np.mean(distances) < 9


def test_contracting_and_changing_units_move_nothing():
    atlas, ids, _ = ring()
    graph = atlas.graph

    def span():
        return graph.along(ids[1], graph.path(graph.reach(ids[9]), ids[1]))

    before = span()
    atlas.change_unit(ids[3:6], 2.5)
    for id in ids[4], ids[5], ids[0], ids[7]:
        pose = similarity_of(graph.node(id))
        atlas.remove_place(id)
        host, offset = graph.contract(id)
        assert np.abs(difference(similarity_of(graph.node(host)).then(offset), pose)).max() < 1e-9
    assert np.abs(difference(span(), before)).max() < 1e-9
    assert len(graph.edges) == len(graph.nodes) - 1 == len(ids) - 4
    assert span().sigmas == pytest.approx(before.sigmas, rel=0.05)
