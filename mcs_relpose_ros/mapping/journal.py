"""The whole run in the map as it is known at the end. It grows with every frame, so only a recording keeps one."""

from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mcs_relpose_ros.geometry.poses import between, exp_se3, inverse, log_se3, log_so3
from mcs_relpose_ros.mapping.graph import Graph, similarity_of
from mcs_relpose_ros.mapping.similarity import STILL, Similarity


class Loop(NamedTuple):
    stamp: int
    earlier_stamp: int
    T_earlier_body: np.ndarray
    """As the images measured it."""
    T_map_earlier: np.ndarray
    stored: bool
    """Whether the earlier keyframe is of the stored map, and so of another run."""


@dataclass(frozen=True, eq=False)
class History:
    stamps: np.ndarray
    """(n,) of every frame."""
    poses: np.ndarray
    """(n, 4, 4) T_map_body."""
    loops: list[Loop]


class Journal:
    """`middle` is the pose in the body of the frame that the graph's nodes have."""

    def __init__(self, middle: np.ndarray) -> None:
        self._middle, self._stamps, self._steps = middle, array("q"), array("d")
        self._doubts, self._held = array("d"), array("b")
        self._anchors: list[tuple[int, int]] = []  # a frame's number, and its node
        self._loops: dict[int, tuple[int, int, int, np.ndarray]] = {}
        self._hosts: dict[int, tuple[int, Similarity]] = {}
        self._rescaled: dict[int, float] = {}  # the logarithm of what a node's lengths were multiplied by

    def add_frame(self, stamp: int, T_previous_body: np.ndarray, covariance: np.ndarray, held: bool) -> None:
        self._stamps.append(stamp)
        self._held.append(held)
        self._doubts.append(covariance[:3, :3].trace())
        self._steps.frombytes(T_previous_body.tobytes())

    def add_node(self, id: int, stamp: int) -> None:
        if self._stamps:
            frames = range(len(self._stamps) - 1, -1, -1)
            self._anchors.append((next((k for k in frames if self._stamps[k] == stamp), frames[0]), id))

    def add_loop(self, edge: int, stamp: int, earlier_stamp: int, place: int, pose: np.ndarray) -> None:
        pose = pose.copy()
        pose[:3, 3] /= np.exp(self._rescaled.get(place, 0.0))
        self._loops[edge] = stamp, earlier_stamp, place, pose

    def remove_loops(self, edges: list[int]) -> None:
        self._loops = {edge: loop for edge, loop in self._loops.items() if edge not in edges}

    def change_unit(self, ids: list[int], factor: float) -> None:
        for id in ids:
            self._rescaled[id] = self._rescaled.get(id, 0.0) + np.log(factor)

    def forward(self, id: int, host: int, offset: Similarity) -> None:
        """A node has left the graph, and stays at this offset from another."""
        back = STILL._replace(size=-self._rescaled.get(host, 0.0)).then(offset)
        self._hosts[id] = host, back._replace(size=back.size + self._rescaled.get(id, 0.0))

    def history(self, graph: Graph, stored: int) -> History:
        located = self._locate(graph)
        middle, back, doubts = self._middle, inverse(self._middle), np.array(self._doubts)
        steps = back @ np.array(self._steps).reshape(-1, 4, 4) @ middle
        anchors = [(frame, located[id]) for frame, id in self._anchors] or [(0, STILL._replace(pose=middle))]
        poses = np.tile(anchors[0][1].pose, (len(steps), 1, 1))
        for (first, start), (last, end) in zip(anchors, [*anchors[1:], (len(steps) - 1, None)], strict=True):
            poses[first : last + 1] = _stretch(start, steps[first + 1 : last + 1], doubts[first + 1 : last + 1], end)
        _fill(poses, np.array(self._stamps), np.array(self._held, bool))
        loops = []
        for stamp, earlier, place, pose in self._loops.values():
            relative = STILL._replace(size=located[place].size).moved(pose)
            loops.append(Loop(stamp, earlier, middle @ relative @ back, located[place].pose @ back, place <= stored))
        return History(np.array(self._stamps), poses @ back, sorted(loops, key=lambda loop: loop[:2]))

    def _locate(self, graph: Graph) -> dict[int, Similarity]:
        """Every node that there has been, in the unit that it began with."""
        located = {}
        for node in graph.nodes:
            at, id = similarity_of(node), int(node["id"])
            located[id] = at._replace(size=at.size + self._rescaled.get(id, 0.0))
        for id, (host, offset) in reversed(self._hosts.items()):
            located[id] = located[host].then(offset)
        return located


def _stretch(start: Similarity, steps: np.ndarray, doubts: np.ndarray, end: Similarity | None) -> np.ndarray:
    """Follow steps from one node, and share out what they miss the next one by, as their variances say."""
    poses, steps = np.tile(start.pose, (len(steps) + 1, 1, 1)), steps.copy()
    steps[:, :3, 3] *= np.exp(start.size)
    for k, step in enumerate(steps):
        poses[k + 1] = poses[k] @ step
    if end is not None and len(steps):
        way = np.append(0, np.cumsum(doubts + 1e-15))
        shares = way[:, None] / way[-1]
        turn = log_so3(end.pose[:3, :3] @ poses[-1, :3, :3].T)
        poses[:, :3, 3] += shares * (end.pose[:3, 3] - poses[-1, :3, 3])
        poses[:, :3, :3] = Rotation.from_rotvec(shares * turn).as_matrix() @ poses[:, :3, :3]
    return poses


def _fill(poses: np.ndarray, stamps: np.ndarray, held: np.ndarray) -> None:
    """Spread the frames that only held the last pose along a steady motion to the next one that was found."""
    known = np.flatnonzero(~held)
    for gap in np.flatnonzero(np.diff(known) > 1).tolist():
        first, last = known[gap : gap + 2]
        if (np.diff(times := stamps[first : last + 1]) > 0).all():  # the clock may have been restarted
            twist, shares = log_se3(between(poses[first], poses[last])), (times - times[0]) / (times[-1] - times[0])
            poses[first + 1 : last] = [poses[first] @ exp_se3(twist, share) for share in shares[1:-1].tolist()]
