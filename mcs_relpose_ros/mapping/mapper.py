"""Keyframes in, the map's correction out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.mapping.atlas import SPACING, TURN, Atlas
from mcs_relpose_ros.mapping.closing import Closer
from mcs_relpose_ros.mapping.finder import REACH, Claim, Finder
from mcs_relpose_ros.mapping.graph import ORIGIN, Kind
from mcs_relpose_ros.mapping.journal import Journal
from mcs_relpose_ros.mapping.judge import Judge
from mcs_relpose_ros.mapping.keyframe import Keyframe
from mcs_relpose_ros.mapping.sight import Optics, Sight
from mcs_relpose_ros.mapping.similarity import Similarity
from mcs_relpose_ros.mapping.track import Track

COVERED = 0.8  # how far apart a keyframe may be from a place that makes it needless
SHORT_MEMORY = 64  # places that are kept without `mapping`
SEARCH, THOROUGH = 8, 3  # keyframes after a loss that search everywhere, and those of them that do so thoroughly
IDLE = 20  # keyframes after which a rig that has not left its place compares itself with it again
AUDIT = 8  # nodes between searches of the whole map, which would expose a false loop
ESTRANGED = 6  # nodes in a row that miss the stored places around them, after which the rig counts as lost
SPARE_NODES = 100  # without a place, besides one for every two places


class Options(NamedTuple):
    mapping: bool
    memory: float
    """Bytes."""
    seed: int


class Mapper:
    """Without `mapping`, new places are a short memory that is searched only after a loss."""

    def __init__(
        self,
        optics: Optics,
        options: Options,
        stored: Atlas | None = None,
        journal: Journal | None = None,
    ) -> None:
        self._optics, self._options, self._journal = optics, options, journal
        self._stored = stored.snapshot() if stored and not options.mapping else None
        self.atlas = atlas = stored or Atlas(optics.rig, optics.step)
        self.track, self._graph = Track(atlas.graph, optics.middle, bool(stored)), atlas.graph
        self._finder, self._judge = Finder(atlas, options.seed), Judge(atlas.graph)
        self._closer = Closer(atlas, options.mapping)
        self.corrects = bool(stored)
        """Whether the map's frame differs from the odometry's."""
        self.localised = False
        """Whether measurements tie the rig to the stored map."""
        self.thinned = False
        self._trail: dict[int, int] = {}  # the places that the rig made and has not left, with their keyframes' numbers
        self._keyframes = self._nodes = self._idle = self._misses = 0
        self._searches, self._gap_node, self._ranged, self._placed = 0, ORIGIN, False, False

    def add(self, keyframe: Keyframe, hint: Similarity | None = None) -> bool:
        """`hint` is where the user says that it is. Returns whether the graph has changed."""
        self._follow(keyframe)
        if hint:
            self._place(hint)
        sight, self._keyframes = Sight(keyframe, self._optics, self.atlas.step), self._keyframes + 1
        loose = self.track.is_loose(sight.depth)
        if not (loose or self.track.changes_unit() or self.track.node == ORIGIN or self._is_due(sight)):
            self._idle += 1
            return bool(hint)
        relapse, guessed = loose and self._gap_node == self.track.node != ORIGIN, self.track.kind == Kind.GUESS
        node = self.track.add_node(sight.depth)
        self._nodes, self._idle, self._ranged = self._nodes + 1, 0, sight.ranged
        if self._journal:
            self._journal.add_node(node, keyframe.stamp)
        if loose:
            self._searches, self._gap_node, self._trail = SEARCH, node, {}
            self.localised &= not guessed
        claims = self._search(sight, node)
        # Frames that are lost one after the other must not push the way back out of a short memory.
        if (self._options.mapping or not relapse) and not self._is_covered(sight, node, claims):
            self._keep(sight, node)
        self._trim()
        return True

    def sealed_map(self) -> Atlas | None:
        """To start afresh in: the map as it is now, or without `mapping` as it was given."""
        if not self._options.mapping:
            return self._stored.snapshot().indexed() if self._stored else None
        self.finish()
        self.atlas.seal()
        return self.atlas if self.atlas.places else None

    def finish(self) -> None:
        """Bring the graph to its optimum, and note the cameras as they are refined."""
        self._forget_loops(self._closer.finish())
        if self.track.last and self._options.mapping:
            self.atlas.rig = replace(self._optics.rig, cameras=self.track.last.cameras)

    def _follow(self, keyframe: Keyframe) -> None:
        graph, track, last = self._graph, self.track, self.track.last
        ids = self._rescale(*keyframe.rescaled, keyframe.metric) if keyframe.rescaled else []
        if keyframe.level and not graph.level and not self.atlas.stored:
            graph.level = True
            if last and keyframe.motion is not None and not self._placed:
                graph.transform(keyframe.pose @ inverse(last.pose @ keyframe.motion))
        track.advance(keyframe)
        if ids:
            graph.lay_out(np.isin(graph.nodes["id"], ids))
            if (graph.edges["kind"] == Kind.LOOP).any():
                self._forget_loops(self._closer.settle())

    def _place(self, at: Similarity) -> None:
        """In a stored map the user's word is a hint where to look. A map of our own moves to make it true."""
        graph, track = self._graph, self.track
        self.corrects, self.localised, self._placed = True, False, True
        if self.atlas.stored:
            track.jump(at)
        elif track.node == ORIGIN:
            track.since = at
        else:
            graph.transform(at.pose @ inverse(track.at.pose))
            graph.nodes["covariance"][1:] += at.covariance
            graph.node(track.node)["covariance"] = at.then(track.since.inverse()).covariance

    def _rescale(self, since: int, factor: float, metric: bool) -> list[int]:
        """The nodes of the last stretch, back to this stamp, get the odometry's new unit. Returns their ids."""
        nodes = self._graph.nodes
        earlier = (nodes["id"] <= self.atlas.stored) | (nodes["stamp"] < since)
        earlier[:-1] |= nodes["stamp"][:-1] >= nodes["stamp"][1:]  # the clock was restarted
        ids = nodes["id"][np.flatnonzero(earlier)[-1] + 1 :].tolist()
        self.atlas.change_unit(ids, factor)
        self.track.rescale(ids, factor, metric)
        self._judge.forget(set(ids))
        if self._journal:
            self._journal.change_unit(ids, factor)
        return ids

    def _is_due(self, sight: Sight) -> bool:
        if not any(sight.keyframe.pyramids):
            return False
        if self._searches or (sight.ranged and not self._ranged) or self._idle >= IDLE:
            return True
        return self._apart(self.track.since.pose, sight.depth) > 1

    def _apart(self, pose: np.ndarray, depth: float) -> float:
        return float(np.hypot(np.linalg.norm(pose[:3, 3]) / (SPACING * depth), self.atlas.turned(pose[:3, :3]) / TURN))

    def _search(self, sight: Sight, node: int) -> list[Claim]:
        """Look for the keyframe in the map, and correct the graph. Returns the claims that were believed."""
        atlas, graph = self.atlas, self._graph
        trail = [id for id, number in self._trail.items() if self._keyframes - number < IDLE]
        if not (self._options.mapping or atlas.stored or self._searches):
            return []
        lost = atlas.stored and not self.localised
        thorough = self._searches > SEARCH - THOROUGH or (lost and self._nodes % THOROUGH == 0)
        audit = self._nodes % AUDIT == 0 and (graph.edges["kind"] == Kind.LOOP).any()
        effort = 2 if thorough else int(bool(self._searches or self._misses or lost or audit))
        self._searches = max(self._searches - 1, 0)
        claims, missing = self._finder.find(sight, node, trail, effort)
        self._misses = self._misses + 1 if missing else 0 if claims else self._misses
        if not (verdict := self._judge.hear(claims)):
            if self._misses >= ESTRANGED:
                self._misses, self.track.kind = 0, Kind.GUESS if atlas.stored else self.track.kind
            return []
        added, removed = self._closer.close(verdict)
        if self._journal:
            for edge, claim in zip(added, verdict.claims, strict=True):
                stamp, earlier = graph.nodes["stamp"][graph.rows([claim.node, claim.place])].tolist()
                self._journal.add_loop(edge, stamp, earlier, claim.place, claim.measured.pose)
        self._forget_loops(removed)
        self.corrects = True
        if lost:
            tied = np.isfinite(graph.reach(node, graph.edges["kind"] == Kind.GUESS).sigmas)
            self.localised = bool((tied & atlas.mainland()).any())
        # A rig without ranges must go on until it has found its scale too.
        if any(c.place < self._gap_node and c.measured.covariance[6, 6] < 1 for c in verdict.claims):
            self._searches = 0
        return [claim for claim in verdict.claims if claim.node == node]

    def _forget_loops(self, edges: list[int]) -> None:
        if self._journal and edges:
            self._journal.remove_loops(edges)

    def _is_covered(self, sight: Sight, node: int, claims: list[Claim]) -> bool:
        """Whether a place that the rig is sure to be at already shows what it sees."""
        atlas, graph, trail = self.atlas, self._graph, list(self._trail)
        apart = atlas.apart(graph.rows(trail + [claim.place for claim in claims]), graph.node(node)["pose"]).tolist()
        self._trail = {id: self._trail[id] for id, far in zip(trail, apart, strict=False) if far < REACH + 1}
        near = [
            atlas.places[id]
            for id, far in zip(trail + [claim.place for claim in claims], apart, strict=True)
            if far < COVERED
        ]
        return any(place.ranged or not sight.ranged for place in near)

    def _keep(self, sight: Sight, node: int) -> None:
        place = sight.place()
        if len(place.features) >= 20:
            self.atlas.add_place(node, place)
            self._trail[node] = self._keyframes

    def _trim(self) -> None:
        """Drop the places that there is no room for, and fold old nodes without a place into their neighbours."""
        atlas, graph, options, gone = self.atlas, self._graph, self._options, []
        while options.mapping and atlas.size > options.memory and len(atlas.places) > 1:
            gone.append(atlas.most_redundant())
            atlas.remove_place(gone[-1])
            self.thinned = True
        if not options.mapping:
            gone = graph.nodes["id"][(graph.nodes["depth"] > 0) & (graph.nodes["id"] > atlas.stored)][
                :-SHORT_MEMORY
            ].tolist()
            for id in gone:
                atlas.remove_place(id)
        bare = graph.nodes["id"][
            (graph.nodes["depth"] == 0) & (graph.nodes["id"] > (ORIGIN if options.mapping else atlas.stored))
        ]
        for id in bare[: -SPARE_NODES - options.mapping * len(atlas.places) // 2].tolist():
            host, offset = graph.contract(id)
            gone.append(id)
            if self._journal:
                self._journal.forward(id, host, offset)
        if gone:
            self._judge.forget(set(gone))
            self._trail = {id: number for id, number in self._trail.items() if id not in gone}
