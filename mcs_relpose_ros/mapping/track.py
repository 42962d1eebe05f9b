"""Turns the odometry's keyframes into nodes and edges, and keeps them true to what the odometry learns later."""

import math

import numpy as np

from mcs_relpose_ros.geometry.poses import between, exp_se3, exp_so3, inverse, log_se3, make_pose, rotation_angle, skew
from mcs_relpose_ros.mapping.graph import ORIGIN, Graph, Kind, bounded, similarity_of
from mcs_relpose_ros.mapping.keyframe import Keyframe
from mcs_relpose_ros.mapping.similarity import STILL, Similarity

UNKNOWN = np.diag(np.repeat([1e4, math.pi], 3) ** 2)
"""The covariance of a pose that may be anywhere."""
ANY_SIZE = 2.0  # the standard deviation of the logarithm of a unit that is a mere guess
SIZE_FLOOR, RESCALED_SIGMA = 0.002, 0.1
SIZE_WALK, GUESSED_WALK = 0.5, 0.02  # from node to node: of a metric scale's doubt, and of a guessed scale
LENGTH_FLOOR, DEPTH_FLOOR, TURN_FLOOR, PARALLAX_FLOOR = 0.003, 0.0005, 0.003, 0.002
"""What an imperfect lens adds to an edge: of its length, of the typical range, of its turn, and radians per range."""
FIRST_TILT = 0.01  # radians by which gravity may right the first node of a level map
RIGHTING = 0.2  # the share of a new node's tilt against gravity that is taken out at once


class Track:
    """The rig's way through the graph. Nodes are at the middle of the cameras, whose path is what scales."""

    def __init__(self, graph: Graph, middle: np.ndarray, in_stored_map: bool) -> None:
        self._graph, self.middle = graph, make_pose(np.eye(3), middle)
        self.node = ORIGIN
        """The last one."""
        self.since = STILL
        """The latest keyframe in that node."""
        self.kind = Kind.GUESS if in_stored_map else Kind.STEP
        """Of the edge that `since` will become."""
        self.last: Keyframe | None = None
        self._size_sigma = 0.0  # the last node's
        self._broken = False  # the way from it
        self._gap: tuple[int, np.ndarray] | None = None  # the edge to it if that is a guess, and the pose before
        self._guesses = 0  # edges in a row
        self._pose = np.eye(4)  # the odometry's, at the last node

    @property
    def at(self) -> Similarity:
        """The latest keyframe in the map."""
        return similarity_of(self._graph.node(self.node)).then(self.since)

    def centred(self, motion: np.ndarray, covariance: np.ndarray) -> Similarity:
        """A motion of the body, as one of its middle."""
        swing = np.eye(6)
        swing[:3, 3:] = skew(motion[:3, :3] @ -self.middle[:3, 3])
        return Similarity.of(between(self.middle, motion @ self.middle), swing @ covariance @ swing.T)

    def advance(self, keyframe: Keyframe) -> None:
        last, self.last, self._broken = self.last, keyframe, self._broken or keyframe.broken
        if last is None:
            covariance = (
                UNKNOWN if self.kind == Kind.GUESS else np.diag([0, 0, 0, 1, 1, 0]) * FIRST_TILT**2 * keyframe.level
            )
            self.since = Similarity.of(keyframe.pose @ self.middle, covariance)
        elif keyframe.motion is None or keyframe.covariance is None:
            self.since, self.kind = (
                self.since.then(self.centred(between(last.pose, keyframe.pose), UNKNOWN)),
                Kind.GUESS,
            )
        else:
            self.since = self.since.then(self.centred(keyframe.motion, keyframe.covariance))
            self.kind = Kind.GUESS if keyframe.guessed else self.kind
            self._bridge(keyframe)

    def jump(self, at: Similarity) -> None:
        """The user says where the latest keyframe is."""
        self.node, self.since, self.kind, self._gap = ORIGIN, at, Kind.GUESS, None

    def rescale(self, ids: list[int], factor: float, metric: bool) -> None:
        """The odometry has changed the unit of these nodes, which the graph has been told. Call it before `advance`."""
        graph, change = self._graph, np.repeat([factor, 1.0], [3, 4])
        pose = self.since.pose.copy()
        pose[:3, 3] *= factor
        self.since = Similarity(pose, 0.0, self.since.covariance * np.outer(change, change))
        starts, ends = np.isin(graph.edges["ends"], ids).T
        graph.edges["size"][ends & ~starts & (graph.edges["kind"] != Kind.LOOP)] = 0
        if metric and ids:
            graph.nodes["size_sigma"][graph.rows(ids)] = self._size_sigma = RESCALED_SIGMA

    def changes_unit(self) -> bool:
        """Whether the scale has been lost, found or revised since the last node."""
        return self.last is not None and (self.last.metric != bool(self._size_sigma) or bool(self.last.rescaled))

    def is_loose(self, depth: float) -> bool:
        """Whether the way from the last node was not tracked throughout, and is uncertain for it."""
        sigma, turn = self.since.sigmas
        return self.kind == Kind.GUESS or (self._broken and self.node != ORIGIN and sigma / depth + turn > 0.02)

    def add_node(self, depth: float) -> int:
        """Make the latest keyframe a node. `depth` is its typical range."""
        graph, keyframe = self._graph, self.last
        assert keyframe
        size_sigma = max(keyframe.scale_sigma, SIZE_FLOOR) if keyframe.metric else 0.0
        # A metre is a metre, whatever size the nodes before it were given while their ranges were still settling.
        astray = abs(graph.node(self.node)["size"]) > 5 * max(size_sigma, GUESSED_WALK)
        anew = bool(size_sigma) and (astray or not self._size_sigma)
        floors = [1e-4] * 6 + [ANY_SIZE] if self.node == ORIGIN else self._floors(keyframe, size_sigma, depth, anew)
        edge = self.since._replace(covariance=self.since.covariance + np.diag(np.square(floors)))
        at = bounded(similarity_of(graph.node(self.node)).then(edge), size_sigma)
        if anew:
            at = at._replace(size=0.0)
        if graph.level and keyframe.down is not None:  # else the tilt would drift until the graph is next optimised
            x, y, _ = at.pose[:3, :3] @ keyframe.down
            at.pose[:3, :3] = exp_so3((-RIGHTING * y, RIGHTING * x, 0)) @ at.pose[:3, :3]
        node = graph.add_node(keyframe.stamp, at, size_sigma, keyframe.down)
        id = graph.add_edge(self.node, node, self.kind, edge)
        self._guesses = self._guesses + 1 if self.kind == Kind.GUESS else 0
        self._gap = (id, self._pose) if self.kind == Kind.GUESS and self.node != ORIGIN else None
        self.node, self.since, self.kind = node, STILL, Kind.STEP
        self._size_sigma, self._pose, self._broken = size_sigma, keyframe.pose, False
        return node

    def _floors(self, keyframe: Keyframe, size_sigma: float, depth: float, anew: bool) -> list[float]:
        """The standard deviations that the edge to a new node has beyond the odometry's own."""
        length, turn = math.hypot(*self.since.pose[:3, 3].tolist()), rotation_angle(self.since.pose[:3, :3])
        shift, loose = LENGTH_FLOOR * length + DEPTH_FLOOR * depth, self.is_loose(depth)
        if size_sigma:
            walk = min(SIZE_WALK * max(size_sigma, self._size_sigma), GUESSED_WALK) + size_sigma * loose
        else:
            # The cameras swing about their middle in metres. Where that outweighs the path, a guessed unit gives way.
            swing = turn * float(np.linalg.norm(keyframe.mounts[:, :3, 3] - self.middle[:3, 3], axis=1).max())
            share = swing / (swing + length + 1e-12)
            shift, walk = shift + share * length, GUESSED_WALK + share * turn
            anew = loose or bool(keyframe.rescaled)
        return [shift] * 3 + [TURN_FLOOR * turn + PARALLAX_FLOOR * length / depth + 1e-4] * 3 + [walk + ANY_SIZE * anew]

    def _bridge(self, keyframe: Keyframe) -> None:
        """The odometry guesses the way across a gap only once it has seen the motion after it."""
        gap, self._gap, graph = self._gap, None, self._graph
        if gap and self.kind == Kind.STEP and len(rows := np.flatnonzero(graph.edges["id"] == gap[0])):
            way, loops = (
                between(gap[1] @ self.middle, keyframe.pose @ self.middle) @ inverse(self.since.pose),
                graph.edges["ends"][graph.edges["kind"] == Kind.LOOP],
            )
            if graph.edges["ends"][rows[0], 0] in loops:  # the gap's earlier frames have been placed without it
                way = exp_se3(log_se3(way), 1 / self._guesses)
            graph.edges["pose"][rows] = way
            if np.count_nonzero(graph.edges["ends"] == self.node) == 1:
                graph.lay_out(graph.nodes["id"] == self.node)
