"""Which claims become loops. Each faces the graph, its rivals, and the claims of the keyframes before."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.mapping.finder import Claim
from mcs_relpose_ros.mapping.graph import Graph, Kind
from mcs_relpose_ros.mapping.similarity import Similarity
from mcs_relpose_ros.mapping.verification import Proof

GATE = 40.0  # squared Mahalanobis distance in seven dimensions; generous, as real errors have long tails
CLEARER, MARGIN = 3.0, 0.15  # a claim beats a rival that misses so many times more features, or this share more
WAITING, PATIENCE = 12, 10  # claims that are kept to second or rival a later one, and for how many nodes


class Verdict(NamedTuple):
    claims: list[Claim]
    overruled: list[int]
    """The ids of the loops and guesses that the claims contradict."""


class Judge:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._waiting: deque[Claim] = deque(maxlen=WAITING)

    def forget(self, ids: set[int]) -> None:
        """These nodes are gone, or their unit has changed."""
        self._waiting = deque((c for c in self._waiting if not {c.node, c.place} & ids), WAITING)

    def hear(self, claims: list[Claim]) -> Verdict | None:
        """The first of a node's claims that is believed, with those that second it. The rest may be heard again."""
        recent = self._graph.nodes["id"][-PATIENCE:][0]
        self._waiting = deque((claim for claim in self._waiting if claim.node >= recent), WAITING)
        heard = {claim: conflicts for claim in claims if (conflicts := self._conflicts(claim)) is not None}
        for claim in sorted((claim for claim in heard if claim.proof), key=lambda claim: (-claim.proof, claim.missed)):
            overruled = heard[claim]
            if claim.expected and not overruled:
                return Verdict([claim], [])
            # A rival counts unless it contradicts more of the graph than the claim does.
            others = [other for other in heard if other is not claim and len(heard[other]) <= len(overruled)]
            agreements = {other: self._agree(claim, other) for other in (*others, *self._waiting)}
            bar = min(CLEARER * claim.missed + 0.02, claim.missed + MARGIN)
            if any(agrees is False and other.missed < bar for other, agrees in agreements.items()):
                continue
            party = [claim, *(other for other, agrees in agreements.items() if agrees and other.proof)]
            if sum(other.proof for other in party) >= Proof.STRONG * (1 + len(overruled)):
                self._waiting.clear()
                return Verdict(party, overruled)
        self._waiting.extend(heard)
        return None

    def _conflicts(self, claim: Claim) -> list[int] | None:
        """The loops and guesses that must be wrong if a claim is right. None if the odometry itself contradicts it."""
        graph, kinds = self._graph, self._graph.edges["kind"]
        closed = np.zeros(len(kinds), bool)

        def objection() -> list[int]:
            path = graph.path(graph.reach(claim.node, closed), claim.place)
            return path if path and graph.along(claim.place, path).mismatch(claim.measured) > GATE else []

        while path := objection():
            weakest = max(path, key=lambda row: (kinds[row], row))
            if kinds[weakest] == Kind.STEP or np.count_nonzero(closed) > 2 * WAITING:
                return None
            closed[weakest] = True
        for row in np.flatnonzero(closed)[:-1]:  # some only shared a path with the culprit
            closed[row] = False
            closed[row] = bool(objection())
        return graph.edges["id"][closed].tolist()

    def _agree(self, first: Claim, second: Claim) -> bool | None:
        """Whether two claims put the rig in one spot. None if nothing measured joins their places or their nodes."""
        places, nodes = self._between(first.place, second.place), self._between(second.node, first.node)
        if places is None or nodes is None:
            return None
        return places.then(second.measured).then(nodes).mismatch(first.measured) < GATE

    def _between(self, first: int, second: int) -> Similarity | None:
        graph = self._graph
        path = graph.path(graph.reach(second, graph.edges["kind"] == Kind.GUESS), first)
        return graph.along(first, path) if path or first == second else None
