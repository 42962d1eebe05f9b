"""Keyframes in, the map's correction out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.geometry.poses import inverse, make_pose, rotation_angle
from mcs_relpose_ros.mapping.atlas import Atlas
from mcs_relpose_ros.mapping.closing import Closer
from mcs_relpose_ros.mapping.effort import Alertness
from mcs_relpose_ros.mapping.finder import Finder
from mcs_relpose_ros.mapping.graph import ORIGIN, Kind
from mcs_relpose_ros.mapping.journal import Journal
from mcs_relpose_ros.mapping.judge import Judge
from mcs_relpose_ros.mapping.keeper import Keeper
from mcs_relpose_ros.mapping.keyframe import Keyframe
from mcs_relpose_ros.mapping.sight import Optics, Sight
from mcs_relpose_ros.mapping.similarity import Similarity
from mcs_relpose_ros.mapping.track import Track

IDLE = 20  # keyframes after which a rig that has not left its place compares itself with it again
NEW_VIEW = 0.2  # how far apart a keyframe must be from the last node for another search to be worth it
SLIGHT_TURN = 1e-3  # radians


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
        self._closer, self._alertness = Closer(atlas, options.mapping), Alertness()
        self.keeper = Keeper(atlas, options.mapping, options.memory, journal)
        self.corrects = bool(stored)
        """Whether the map's frame differs from the odometry's."""
        self.localised = False
        """Whether measurements tie the rig to the stored map."""
        self._keyframes = self._idle = 0
        self._ranged = self._placed = False  # the last node knew its ranges; the user has given a pose

    @property
    def is_calm(self) -> bool:
        """Whether it is a short memory that has nothing to look for, and whose last place is of use."""
        return self._ranged and not self._is_searching

    @property
    def _is_searching(self) -> bool:
        return bool(self._options.mapping or self.atlas.stored or self._alertness.searches)

    def add(self, keyframe: Keyframe, hint: Similarity | None = None) -> bool:
        """`hint` is where the user says that it is. Returns whether the graph has changed."""
        track, alertness = self.track, self._alertness
        self._follow(keyframe)
        if hint:
            self._place(hint)
        sight, self._keyframes = Sight(keyframe, self._optics, self.atlas.step), self._keyframes + 1
        loose = track.is_loose(sight.depth)
        if not (loose or track.changes_unit() or track.node == ORIGIN or self._is_due(sight)):
            self._idle += 1
            return bool(hint or keyframe.rescaled)
        # Frames that are lost one after the other must not fill a short memory, nor take its time.
        relapse = loose and alertness.gap_node == track.node != ORIGIN and not self._options.mapping
        self.localised &= track.kind != Kind.GUESS
        node, self._idle, self._ranged = track.add_node(sight.depth), 0, sight.ranged
        if self._journal:
            self._journal.add_node(node, keyframe.stamp)
        if loose:
            alertness.alarm(node)
            self.keeper.trail.clear()
        found = self._search(sight, node, relapse) if self._is_searching else []
        if not relapse:
            self.keeper.offer(sight, node, self._keyframes, found)
        if gone := self.keeper.trim():
            self._judge.forget(gone)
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
        if keyframe.level and not self.atlas.stored:
            # The odometry's first up may be far off. The map turns with it until its own nodes know gravity.
            settled, graph.level = graph.level and graph.nodes["down"].any(), True
            if last and keyframe.motion is not None and not (settled or self._placed):
                turn = keyframe.pose[:3, :3] @ (last.pose @ keyframe.motion)[:3, :3].T
                if rotation_angle(turn) > SLIGHT_TURN:
                    graph.transform(make_pose(turn, (0, 0, 0)))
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
        if self._alertness.owed or (sight.ranged and not self._ranged) or self._idle >= IDLE:
            return True
        least = NEW_VIEW if self._alertness.searches or self.is_calm else 1  # a calm one is only given new views
        return self.atlas.spacing(self.track.since.pose, sight.depth) > least

    def _search(self, sight: Sight, node: int, sparing: bool) -> list[int]:
        """Look for the keyframe in the map, and correct the graph. Returns the places that it was believed to see."""
        atlas, graph, alertness = self.atlas, self._graph, self._alertness
        lost = bool(atlas.stored) and not self.localised
        effort = alertness.effort(lost, bool((graph.edges["kind"] == Kind.LOOP).any()), sparing)
        trail = [id for id, number in self.keeper.trail.items() if self._keyframes - number < IDLE]
        claims, missing = self._finder.find(sight, node, trail, effort)
        verdict = self._judge.hear(claims) if claims else None
        if alertness.note(bool(verdict), missing) and atlas.stored:
            self.track.kind = Kind.GUESS  # the odometry may have slipped unseen: let the stored map overrule it
        if not verdict:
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
        if any(claim.place < alertness.gap_node and claim.shows_size for claim in verdict.claims):
            alertness.searches, alertness.owed = 0, False
        return [claim.place for claim in verdict.claims if claim.node == node]

    def _forget_loops(self, edges: list[int]) -> None:
        if self._journal and edges:
            self._journal.remove_loops(edges)
