"""Which places to compare a keyframe with: those near its pose where that is known, else those that look like it."""

import math
import random
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.geometry.poses import rotation_angle
from mcs_relpose_ros.mapping.atlas import Atlas
from mcs_relpose_ros.mapping.effort import Effort
from mcs_relpose_ros.mapping.graph import Kind
from mcs_relpose_ros.mapping.matching import Match, grow, match
from mcs_relpose_ros.mapping.records import SIGHTING
from mcs_relpose_ros.mapping.sight import Sight
from mcs_relpose_ros.mapping.similarity import Similarity
from mcs_relpose_ros.mapping.verification import Proof, doubt_of_length, is_look_alike, proof, size_of
from mcs_relpose_ros.mapping.worker import give_way

REACH = 2.5  # how far apart two views may be for a match to be worth trying
SIGMAS = 3.0
SURE, SURE_TURN = 0.1, 0.1  # of the typical range, and radians: a pose this certain leaves no room for a look-alike
GUIDING = 4.0  # samples: a pose this certain shows where each patch is
KNOWN_ANGLE = 0.02  # radians
NEAR_TRIES, INDEX_TRIES = 2, 4
MIN_VOTES, STANDING_OUT = 0.5, 2.5  # and times those of the also-rans
TILT = math.radians(4)  # by which two keyframes may disagree about gravity


@dataclass(frozen=True, eq=False)
class Claim:
    """That the keyframe at a node sees a place."""

    node: int
    place: int
    measured: Similarity
    """The keyframe in the place."""
    proof: Proof
    missed: float
    """The share of the place's features that were looked for in vain."""
    expected: bool = False
    """The place was tried because the pose, being certain, said so."""

    @property
    def shows_size(self) -> bool:
        """Whether both keyframes had ranges, so that their units could be compared."""
        return bool(self.measured.covariance[6, 6] < 1)


class Finder:
    def __init__(self, atlas: Atlas, seed: int) -> None:
        self._atlas, self._seeds = atlas, random.Random(seed)

    def find(self, sight: Sight, node: int, skipped: Collection[int], effort: Effort) -> tuple[list[Claim], bool]:
        """Returns the claims, and whether a place that should be in plain view was not found."""
        atlas, graph = self._atlas, self._atlas.graph
        rows = np.flatnonzero(graph.nodes["depth"])
        rows = np.delete(rows, np.searchsorted(rows, graph.rows(list(skipped))))
        if not len(rows) or not len(sight.views):
            return [], False
        reach, pose = graph.reach(node, closed=graph.edges["kind"] == Kind.GUESS), graph.node(node)["pose"]
        ids, sigmas, turns = graph.nodes["id"][rows], reach.sigmas[rows], reach.turns[rows]
        depths = graph.nodes["depth"][rows] * np.exp(graph.nodes["size"][rows])
        possible = atlas.apart(rows, pose, SIGMAS * sigmas, SIGMAS * turns) < REACH
        sure = (sigmas < SURE * depths) & (turns < SURE_TURN)
        claims, near = [], np.flatnonzero(possible & sure)
        apart = atlas.apart(rows[near], pose)
        for id in ids[near[np.argsort(apart, kind="stable")[:NEAR_TRIES]]].tolist():
            if claim := self._expected(
                sight, node, id, graph.along(id, graph.path(reach, id)), effort == Effort.THOROUGH
            ):
                claims.append(claim)
                break
        missing = not claims and bool((apart < 1).any())
        allowed = set((ids if effort and not claims else ids[possible & ~sure]).tolist())
        if not allowed:
            return claims, missing
        guessed = np.where(np.isin(ids, list(allowed)), atlas.apart(rows, pose), np.inf)
        hint = [int(ids[guessed.argmin()])] if effort == Effort.THOROUGH and guessed.min() < REACH else []
        return claims + self._alike(sight, node, allowed, hint, effort), missing

    def _expected(self, sight: Sight, node: int, id: int, prior: Similarity, thorough: bool) -> Claim | None:
        place, (sigma, turn) = self._atlas.places[id], prior.sigmas
        angle = (rotation_angle(prior.pose[:3, :3]), turn) if turn < KNOWN_ANGLE else None
        if sigma / place.depth + turn < GUIDING * sight.step:
            claim = self._claim(sight, node, id, grow(place, sight, prior.pose, np.empty(0, SIGHTING)), True)
            if claim and claim.proof == Proof.STRONG:
                return claim
        claim = self._claim(sight, node, id, match(place, sight, thorough, angle, self._seeds.getrandbits(31)), True)
        return claim if claim and claim.proof else None

    def _alike(self, sight: Sight, node: int, allowed: set[int], hint: list[int], effort: Effort) -> list[Claim]:
        """The best-voted place, and its rivals if it fits. A claim without proof is kept, as it can still be a rival.

        `hint` has the place where the rig would be if all guesses were right.
        """
        give_way()
        votes = self._atlas.index.votes(sight.features if len(sight.features) else sight.corners)
        ranked = [id for id in votes if id in allowed][:INDEX_TRIES]
        also_rans = sum(list(votes.values())[3:13]) / 10
        most = votes[ranked[0]] if ranked else 0.0
        if effort != Effort.THOROUGH and most < max(MIN_VOTES, STANDING_OUT * also_rans):
            return []
        ranked += [id for id in hint if id not in ranked]
        claims: list[Claim] = []
        for thorough in (False, True) if effort == Effort.THOROUGH else (False,):
            for id in ranked:
                if not (thorough or id in (ranked[0], *hint) or claims):
                    continue
                found = match(self._atlas.places[id], sight, thorough, None, self._seeds.getrandbits(31))
                if claim := self._claim(sight, node, id, found, False):
                    claims = [*(other for other in claims if other.place != id), claim]
            if any(claim.proof == Proof.STRONG for claim in claims):
                break
        return claims

    def _claim(self, sight: Sight, node: int, id: int, found: Match | None, expected: bool) -> Claim | None:
        """Hold a match against what both keyframes know alone: gravity, and the size of things."""
        place, graph = self._atlas.places[id], self._atlas.graph
        if not found or not (strength := proof(place, found)):
            return None
        then, now, R = graph.node(id), graph.node(node), found.pose[:3, :3]
        if then["down"].any() and now["down"].any() and then["down"] @ R @ now["down"] < math.cos(TILT):
            return None
        size, size_sigma = size_of(found)
        sigmas = float(then["size_sigma"]), float(now["size_sigma"])
        if all(sigmas) and abs(size) > 5 * math.hypot(size_sigma, *sigmas):
            return None
        if not expected and is_look_alike(place, found):
            strength = Proof.NONE
        # The cameras' levers are in metres. Where they do not cancel, a wrong unit shifts the pose.
        levers = np.linalg.norm(place.centres[:, None] - sight.centres @ R.T, axis=2).min(axis=0).mean()
        covariance = found.covariance + np.diag([(levers * (sigmas[0] or 1.0)) ** 2] * 3 + [0.0] * 3)
        covariance[:3, :3] += doubt_of_length(place, found)
        measured = Similarity.of(found.pose, covariance, size, size_sigma)
        return Claim(node, id, measured, strength, 1 - float(found.found.mean()), expected)
