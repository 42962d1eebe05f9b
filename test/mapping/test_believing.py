"""The judge and the closer, on claims that are made up."""

import numpy as np
from graphs import largest_error, measured, ring

from mcs_relpose_ros.mapping.closing import Closer
from mcs_relpose_ros.mapping.finder import Claim
from mcs_relpose_ros.mapping.graph import ORIGIN, Kind
from mcs_relpose_ros.mapping.judge import Judge
from mcs_relpose_ros.mapping.track import UNKNOWN
from mcs_relpose_ros.mapping.verification import Proof


class Case:
    """A lap of 24 nodes and four more. With `gap`, nothing is known of one edge."""

    def __init__(self, gap=None):
        self.atlas, self.ids, self.truth = ring(laps=28 / 24)
        self.graph = self.atlas.graph
        if gap:
            self.graph.edges["kind"][gap], self.graph.edges["covariance"][gap, :6, :6] = Kind.GUESS, UNKNOWN
            self.graph.edges["pose"][gap] = np.eye(4)
            self.graph.lay_out(self.graph.nodes["id"] > ORIGIN)
        self.judge, self.closer = Judge(self.graph), Closer(self.atlas, True)

    def claim(self, node, place, as_if=None, proof=Proof.STRONG, missed=0.2):
        seen = measured(self.truth[place], self.truth[node if as_if is None else as_if])
        return Claim(self.ids[node], self.ids[place], seen, proof, missed)

    def hear(self, *claims):
        verdict = self.judge.hear(list(claims))
        return verdict and self.closer.close(verdict)

    def count(self, kind):
        return np.count_nonzero(self.graph.edges["kind"] == kind)

    def error(self):
        return largest_error(self.graph, self.ids, self.truth)


def test_a_loop_within_the_drift_is_believed():
    case = Case()
    assert case.hear(case.claim(24, 0))
    case.closer.finish()
    assert np.linalg.norm(case.graph.node(case.ids[24])["pose"][:3, 3]) < 0.03


def test_no_number_of_look_alikes_overrules_the_odometry():
    case = Case()
    assert not any(case.hear(case.claim(node, node - 21, as_if=node - 21)) for node in range(22, 29))


def test_a_weak_claim_needs_a_neighbour_that_agrees():
    case = Case(gap=10)
    assert not case.hear(case.claim(24, 0, proof=Proof.WEAK))
    added, _ = case.hear(case.claim(25, 1, proof=Proof.WEAK))
    assert len(added) == 2
    assert case.count(Kind.GUESS) == 0
    assert case.error() < 0.4


def test_rivals_cancel_unless_one_is_much_clearer():
    case = Case(gap=10)
    assert not case.hear(case.claim(24, 0), case.claim(24, 5, as_if=5, missed=0.3))
    assert not case.hear(case.claim(25, 6, as_if=6, missed=0.15))  # the earlier rival still counts
    case = Case(gap=10)
    assert case.hear(case.claim(24, 0, missed=0.05), case.claim(24, 5, as_if=5, missed=0.3))
    assert case.error() < 0.4


def test_a_false_loop_is_taken_out_once_it_is_outnumbered():
    case = Case(gap=10)
    (false,), _ = case.hear(case.claim(20, 5, as_if=5))
    assert case.error() > 5
    assert not case.hear(case.claim(24, 0))
    _, removed = case.hear(case.claim(25, 1))
    assert removed == [false]
    assert case.count(Kind.LOOP) == 2
    assert case.error() < 0.4


def test_a_loop_that_the_optimum_contradicts_is_taken_out():
    case = Case()
    for node in 24, 25, 27:
        case.hear(case.claim(node, node - 24))
    false = case.graph.add_edge(case.ids[2], case.ids[26], Kind.LOOP, case.claim(26, 2, as_if=3).measured)
    assert case.closer.settle() == [false]
    assert case.error() < 0.4


def test_a_guess_gives_way_to_two_claims():
    """A rig that was carried further than its gap seemed to allow."""
    case = Case(gap=10)
    case.graph.edges["covariance"][10, :6, :6] = 1e-4 * np.eye(6)
    assert not case.hear(case.claim(24, 0))
    assert case.hear(case.claim(25, 1))
    assert case.error() < 0.4
