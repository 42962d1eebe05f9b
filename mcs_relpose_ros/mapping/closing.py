"""Enters believed loops into the graph, and moves as much of it as they call for."""

import numpy as np

from mcs_relpose_ros.geometry.poses import rotation_angle
from mcs_relpose_ros.mapping.atlas import Atlas
from mcs_relpose_ros.mapping.graph import ORIGIN, Kind, bounded, place, similarity_of
from mcs_relpose_ros.mapping.judge import GATE, Verdict
from mcs_relpose_ros.mapping.optimiser import optimise

SLIGHT, GROSS = 0.02, 0.3
"""Corrections, in typical ranges and radians: one that the newest nodes can take, and one too large to linearise."""
NEWEST, ITERATIONS = 4, 10
OVERDUE = 0.25  # loops since the whole graph was optimised, as a share of its nodes


class Closer:
    def __init__(self, atlas: Atlas, extending: bool) -> None:
        """Unless it is `extending`, the stored nodes never move."""
        self._atlas, self._graph, self._extending = atlas, atlas.graph, extending
        self._unsettled = 0

    def close(self, verdict: Verdict) -> tuple[list[int], list[int]]:
        """Returns the ids of the claims' edges, and of the edges that were taken out."""
        graph, claim = self._graph, verdict.claims[0]
        node, before = graph.node(claim.node), similarity_of(graph.node(claim.node))
        after = bounded(similarity_of(graph.node(claim.place)).then(claim.measured), float(node["size_sigma"]))
        depth = self._atlas.places[claim.place].depth * np.exp(graph.node(claim.place)["size"])
        change = np.linalg.norm(after.pose[:3, 3] - before.pose[:3, 3]) / depth
        change += rotation_angle(after.pose[:3, :3] @ before.pose[:3, :3].T)
        change += abs(after.size - before.size) * claim.shows_size
        graph.remove_edges(verdict.overruled)
        added = [graph.add_edge(c.place, c.node, Kind.LOOP, c.measured) for c in verdict.claims]
        joined = not claim.expected and self._drop_guesses(claim.node)
        removed, self._unsettled = list(verdict.overruled), self._unsettled + 1
        if joined or removed or change > GROSS:
            removed += self.settle(afresh=True)
        elif change > SLIGHT or self._unsettled > max(OVERDUE * len(graph.nodes), 10):
            removed += self.settle()
        else:
            newest = self._free() & (np.arange(len(graph.nodes)) >= len(graph.nodes) - NEWEST)
            optimise(graph, newest, 1)
        if after.sigmas[0] < similarity_of(node).sigmas[0]:
            place(node, similarity_of(node)._replace(covariance=after.covariance))
        return added, removed

    def finish(self) -> list[int]:
        """Settle what is left, before the map is saved or shown."""
        return self.settle() if self._unsettled else []

    def settle(self, afresh: bool = False) -> list[int]:
        """Optimise the whole graph. Returns the ids of the loops that it then contradicts, which are taken out."""
        graph, free, removed, self._unsettled = self._graph, self._free(), [], 0
        if afresh:
            graph.lay_out(graph.nodes["id"] > self._atlas.stored)
        errors = optimise(graph, free, ITERATIONS)
        if afresh and self._extending and self._atlas.stored and self._worst(errors):  # stored pieces were joined
            covariances = graph.nodes["covariance"].copy()
            graph.lay_out(free)
            graph.nodes["covariance"], errors = covariances, optimise(graph, free, ITERATIONS)
        while worst := self._worst(errors):
            graph.remove_edges([worst])
            removed.append(worst)
            errors = optimise(graph, free, ITERATIONS)
        return removed

    def _free(self) -> np.ndarray:
        return self._graph.nodes["id"] > (ORIGIN if self._extending else self._atlas.stored)

    def _worst(self, errors: dict[int, float]) -> int | None:
        """The loop that fits least, if it is beyond the gate and is not the only tie of its ends."""
        graph = self._graph
        for row in sorted(
            np.flatnonzero(graph.edges["kind"] == Kind.LOOP).tolist(),
            key=lambda row: -errors.get(graph.edges["id"][row], 0),
        ):
            id, ends = int(graph.edges["id"][row]), graph.edges["ends"][row].tolist()
            if errors.get(id, 0) < GATE:
                break
            if graph.path(graph.reach(ends[0], graph.edges["id"] == id), ends[1]):
                return id
        return None

    def _drop_guesses(self, node: int) -> bool:
        """Remove the guesses whose ends are now joined to a node by measurements. Returns whether there were any."""
        graph, guesses = self._graph, self._graph.edges["kind"] == Kind.GUESS
        if not guesses.any():
            return False
        joined = np.isfinite(graph.reach(node, guesses).sigmas)
        needless = guesses & joined[graph.rows(graph.edges["ends"])].all(axis=1)
        graph.remove_edges(graph.edges["id"][needless].tolist())
        return bool(needless.any())
