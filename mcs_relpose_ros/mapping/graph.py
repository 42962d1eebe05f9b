"""The pose graph: keyframes, and what was measured between them."""

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.mapping._paths import lightest
from mcs_relpose_ros.mapping.similarity import STILL, Similarity
from mcs_relpose_ros.mapping.worker import give_way

ORIGIN = 0
"""The node that is the map's frame."""
DRIFT, BEND = 0.005, 0.03
"""The part of a path's error that repeats from edge to edge: of its length, and of its edges' doubts of rotation."""

NODE = np.dtype(
    [
        ("id", "<i8"),
        ("stamp", "<i8"),
        ("pose", "<f8", (4, 4)),
        ("size", "<f8"),
        ("covariance", "<f8", (7, 7)),  # in the map
        ("size_sigma", "<f8"),  # how near its unit is to a metre; 0 if that is unknown
        ("down", "<f8", 3),  # zero if unknown
        ("depth", "<f8"),  # its place's typical range; 0 without a place
    ]
)
EDGE = np.dtype(
    [
        ("id", "<i8"),
        ("ends", "<i8", 2),
        ("kind", "<i8"),
        ("pose", "<f8", (4, 4)),
        ("size", "<f8"),
        ("covariance", "<f8", (7, 7)),
    ]
)


class Kind(IntEnum):
    """Of an edge, from the most trusted."""

    STEP = 0
    """The odometry measured it."""
    LOOP = 1
    GUESS = 2
    """Across a gap that no sensor saw or a step that may be wrong, or the user's hint."""


class Reach(NamedTuple):
    """The most certain paths from one node to all. Where there is none, the numbers are infinite."""

    sigmas: np.ndarray
    """Of the position in the map's units, as far as the path tells it."""
    turns: np.ndarray
    """And of the rotation."""
    via: np.ndarray
    """The row of the last edge of each."""
    order: np.ndarray


class Graph:
    """Every node has a path to the origin, if only by a guess. Rows are sorted by their ids, which never change.

    `level` says that the map's z axis points up.
    """

    def __init__(self) -> None:
        self.nodes, self.edges = np.zeros(1, NODE), np.zeros(0, EDGE)
        self.nodes["pose"] = np.eye(4)
        self.level, self.next_id = False, ORIGIN + 1

    def rows(self, ids: np.ndarray | list[int]) -> np.ndarray:
        return np.searchsorted(self.nodes["id"], ids)

    def node(self, id: int) -> np.void:
        """A view of its row, until the next node comes or goes."""
        return self.nodes[self.nodes["id"].searchsorted(id)]

    def add_node(self, stamp: int, at: Similarity, size_sigma: float, down: np.ndarray | None) -> int:
        row = self.next_id, stamp, *at, size_sigma, np.zeros(3) if down is None else down, 0.0
        self.nodes, self.next_id = _appended(self.nodes, row), self.next_id + 1
        return self.next_id - 1

    def add_edge(self, first: int, second: int, kind: Kind, measured: Similarity) -> int:
        self.edges = _appended(self.edges, (self.next_id, (first, second), kind, *measured))
        self.next_id += 1
        return self.next_id - 1

    def remove_edges(self, ids: Collection[int]) -> None:
        self.edges = np.delete(self.edges, np.flatnonzero(np.isin(self.edges["id"], list(ids))))

    def reach(self, start: int, closed: np.ndarray | None = None) -> Reach:
        """`closed` marks the edges that no path may use."""
        nodes, edges, row = self.nodes, self.edges, int(self.rows([start])[0])
        ends, variances = self.rows(edges["ends"]), edges["covariance"].diagonal(axis1=1, axis2=2)
        positions, units = nodes["pose"][:, :3, 3], np.exp(nodes["size"])[ends[:, 0]]
        levers, turns = np.square(positions[ends[:, 1]] - positions[row]).sum(axis=1), variances[:, 3:6].sum(axis=1)
        costs, bends = np.empty((len(edges), 4)), _bends(edges)
        costs[:, 0] = units**2 * variances[:, :3].sum(axis=1) + (levers + 1e-3) * (turns + variances[:, 6])
        costs[:, 1], costs[:, 2], costs[:, 3] = turns, DRIFT * units * _lengths(edges) + bends * np.sqrt(levers), bends
        if closed is not None:
            costs[closed, 0] = np.inf
        sums, via, order = lightest(len(nodes), ends, costs, row)
        return Reach(np.sqrt(sums[:, 0] + sums[:, 2] ** 2), np.sqrt(sums[:, 1] + sums[:, 3] ** 2), via, order)

    def path(self, reach: Reach, id: int) -> list[int]:
        """The rows of the edges from a node back to the start of a reach."""
        rows, ends, row = [], self.rows(self.edges["ends"]).sum(axis=1), int(self.rows([id])[0])
        while (edge := int(reach.via[row])) >= 0:
            rows.append(edge)
            row = ends[edge] - row
        return rows

    def along(self, id: int, path: list[int]) -> Similarity:
        """Where a path from a node ends, in that node's frame."""
        total, edges, positions = STILL, self.edges[path], np.zeros((len(path) + 1, 3))
        for edge, position in zip(edges, positions[1:], strict=True):
            give_way()
            step, id = leaving(edge, id)
            total = total.then(step)
            position[:] = total.pose[:3, 3]
        length, bends = np.linalg.norm(np.diff(positions, axis=0), axis=1) @ (edges["kind"] == Kind.STEP), _bends(edges)
        shift = DRIFT * length + bends @ np.linalg.norm(positions[1:] - positions[-1], axis=1)
        return total._replace(covariance=total.covariance + np.diag([shift**2] * 3 + [bends.sum() ** 2] * 3 + [0]))

    def lay_out(self, free: np.ndarray) -> None:
        """Put the `free` nodes where the most certain paths from the others end. It needs no starting point."""
        nodes, edges, fixed = self.nodes, self.edges, np.flatnonzero(~free)
        ends, variances = self.rows(edges["ends"]), edges["covariance"].diagonal(axis1=1, axis2=2)
        costs = variances[:, 3:].sum(axis=1) + 1e3 * (edges["kind"] == Kind.GUESS)
        roots = np.column_stack([np.zeros_like(fixed), fixed])
        _, via, order = lightest(len(nodes), np.vstack([ends, roots]), np.append(costs, 0.0 * fixed)[:, None], 0)
        for row in order[free[order]].tolist():
            give_way()
            parent = nodes[ends[via[row]].sum() - row]
            place(nodes[row], similarity_of(parent).then(leaving(edges[via[row]], parent["id"])[0]))

    def change_unit(self, ids: list[int], factor: float) -> None:
        """Multiply the lengths that some nodes have measured, and shrink their unit to match. Nothing moves."""
        edges, change = self.edges, np.repeat([factor, 1.0], [3, 4])
        starts, ends = np.isin(edges["ends"], ids).T
        edges["pose"][starts, :3, 3] *= factor
        edges["covariance"][starts] *= np.outer(change, change)
        edges["size"] += np.log(factor) * (starts.astype(float) - ends)
        self.nodes["size"][self.rows(ids)] -= np.log(factor)
        self.nodes["depth"][self.rows(ids)] *= factor

    def transform(self, T_new_old: np.ndarray) -> None:
        """Give the map another frame."""
        shift = STILL._replace(pose=T_new_old)
        for record in (
            *self.nodes[1:],
            *(self.edges[row] for row in np.flatnonzero(self.edges["ends"][:, 0] == ORIGIN)),
        ):
            record["pose"], _, record["covariance"] = shift.then(similarity_of(record))

    def turn_bodies(self, R_new_old: np.ndarray) -> None:
        """Give every node but the origin other axes."""
        turn = STILL._replace(pose=make_pose(R_new_old, (0, 0, 0)))
        back = turn.inverse()
        self.nodes["pose"][1:] = self.nodes["pose"][1:] @ back.pose
        self.nodes["down"] = self.nodes["down"] @ R_new_old.T
        for edge in self.edges:
            first, second = (STILL if id == ORIGIN else own for id, own in zip(edge["ends"], (turn, back), strict=True))
            edge["pose"], _, edge["covariance"] = first.then(similarity_of(edge)).then(second)

    def contract(self, id: int) -> tuple[int, Similarity]:
        """Remove a node, and hand its edges to its best-tied neighbour. Returns that, and the node in it."""
        rows = np.flatnonzero((self.edges["ends"] == id).any(axis=1))
        own, self.edges = self.edges[rows], np.delete(self.edges, rows)
        self.nodes = np.delete(self.nodes, self.rows([id]))
        # A neighbour without a place would go next, and pass on ever more edges.
        bare = self.nodes["depth"][self.rows(own["ends"].sum(axis=1) - id)] == 0
        best = min(range(len(own)), key=lambda k: (own[k]["kind"] == Kind.GUESS, bare[k], _doubt(own[k])))
        outward, host = leaving(own[best], id)
        inward = outward.inverse()
        for edge in np.delete(own, best):
            onward, other = leaving(edge, id)
            if other != host:
                self._merge(host, other, Kind(max(edge["kind"], own[best]["kind"])), inward.then(onward))
        return host, inward

    def _merge(self, first: int, second: int, kind: Kind, measured: Similarity) -> None:
        """Of parallel edges only the best stays: their errors are not independent."""
        if second == ORIGIN:
            first, second, measured = second, first, measured.inverse()
        self.add_edge(first, second, kind, measured)
        ends = self.edges["ends"]
        rows = np.flatnonzero((ends.min(axis=1) == min(first, second)) & (ends.max(axis=1) == max(first, second)))
        if len(rows) > 1:
            ranked = sorted(rows.tolist(), key=lambda row: (self.edges[row]["kind"], _doubt(self.edges[row])))
            self.edges = np.delete(self.edges, ranked[1:])


def similarity_of(record: np.void) -> Similarity:
    """Of a node in the map, or of an edge's second node in its first."""
    return Similarity(record["pose"].copy(), float(record["size"]), record["covariance"].copy())


def place(node: np.void, at: Similarity) -> None:
    node["pose"], node["size"], node["covariance"] = at.pose, at.size, bounded(at, float(node["size_sigma"])).covariance


def bounded(at: Similarity, size_sigma: float) -> Similarity:
    """A metric node's scale is as certain as it was measured, whatever came before it."""
    if not size_sigma:
        return at
    change = np.ones(7)
    change[6] = size_sigma / np.sqrt(max(at.covariance[6, 6], size_sigma**2))
    covariance = at.covariance * change * change[:, None]
    covariance[6, 6] = size_sigma**2
    return at._replace(covariance=covariance)


def leaving(edge: np.void, id: int) -> tuple[Similarity, int]:
    """An edge as seen from one of its ends, and the other end."""
    first, second = edge["ends"].tolist()
    return (similarity_of(edge), second) if first == id else (similarity_of(edge).inverse(), first)


def _doubt(edge: np.void | np.ndarray) -> float:
    return float(edge["covariance"].diagonal()[3:].sum())


def _lengths(edges: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(edges["pose"][:, :3, 3]).sum(axis=1)) * (edges["kind"] == Kind.STEP)


def _bends(edges: np.ndarray) -> np.ndarray:
    variances = edges["covariance"].diagonal(axis1=1, axis2=2)
    return BEND * np.sqrt(variances[:, 3:6].sum(axis=1)) * (edges["kind"] == Kind.STEP)


def _appended(records: np.ndarray, row: tuple) -> np.ndarray:
    longer = np.empty(len(records) + 1, records.dtype)
    longer[:-1].view(np.uint8)[:], longer[-1] = records.view(np.uint8), row  # far quicker than field by field
    return longer
