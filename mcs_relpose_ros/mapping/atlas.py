"""The map itself: the graph, the places at its nodes, and their index."""

import math
from copy import copy, deepcopy
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import rotation_angle
from mcs_relpose_ros.mapping.graph import ORIGIN, Graph, Kind
from mcs_relpose_ros.mapping.index import ENTRY, Index
from mcs_relpose_ros.mapping.place import Place
from mcs_relpose_ros.mapping.records import FEATURE

SPACING, TURN = 0.33, math.radians(18)
"""Two views are one apart when the rig has moved by this share of the typical range, or has turned by this much."""
OTHER_AXES = math.radians(1)  # a smaller turn of the cameras in the body is a refinement, which matches absorb
FEATURE_BYTES = FEATURE.itemsize + 2 * ENTRY.itemsize


class Atlas:
    """`rig` has the cameras that made it, and `step` is the angle between its patches' samples."""

    def __init__(self, rig: Rig, step: float) -> None:
        self.rig, self.step = rig, step
        self.graph, self.index = Graph(), Index()
        self.places: dict[int, Place] = {}
        self._axes = _axes_of(rig)
        self.stored = ORIGIN
        """Nodes up to this id came from a file."""
        self._features = 0

    @property
    def size(self) -> int:
        """In bytes of memory."""
        return FEATURE_BYTES * self._features + self.graph.nodes.nbytes + self.graph.edges.nbytes

    def mainland(self) -> np.ndarray:
        """Marks the stored nodes that have a place in the map's frame, unlike pieces that were never joined to it."""
        nodes = self.graph.nodes
        return (nodes["id"] > ORIGIN) & (nodes["id"] <= self.stored) & (nodes["covariance"][:, 0, 0] < 1e6)

    def snapshot(self) -> "Atlas":
        """A copy without an index, which later changes leave alone."""
        other = copy(self)
        other.graph, other.index, other.places = deepcopy(self.graph), Index(), dict(self.places)
        return other

    def indexed(self) -> "Atlas":
        """Make a snapshot searchable."""
        for id, place in self.places.items():
            self.index.add(id, place)
        return self

    def pieces(self) -> np.ndarray:
        """A label for each node. Nodes have the same if measurements join them."""
        graph = self.graph
        ends, count = graph.rows(graph.edges["ends"][graph.edges["kind"] != Kind.GUESS]), len(graph.nodes)
        return connected_components(coo_matrix((np.ones(len(ends)), ends.T), (count, count)), directed=False)[1]

    def seal(self) -> None:
        """Make all of it a stored map. Its largest piece defines the frame, so the poses there are exact."""
        nodes, pieces = self.graph.nodes, self.pieces()
        nodes["covariance"][pieces == np.bincount(pieces, nodes["depth"] > 0).argmax()] = 0
        self.stored = self.graph.next_id - 1

    def adopt(self, rig: Rig) -> None:
        """Give a map that was just read the body frame of another calibration. Nothing moves in the map's frame."""
        R = rig.cameras[0].T_body_camera[:3, :3] @ self.rig.cameras[0].T_body_camera[:3, :3].T
        self.rig, self._axes = rig, _axes_of(rig)
        if rotation_angle(R) > OTHER_AXES:
            self.graph.turn_bodies(R)
            for place in self.places.values():
                for vectors in place.features["ray"], place.features["across"], place.centres:
                    vectors[:] = vectors @ R.T

    def add_place(self, id: int, place: Place) -> None:
        self.places[id], self.graph.node(id)["depth"] = place, place.depth
        self.index.add(id, place)
        self._features += len(place.features)

    def remove_place(self, id: int) -> None:
        self._features -= len(self.places.pop(id).features)
        self.graph.node(id)["depth"] = 0
        self.index.remove(id)

    def change_unit(self, ids: list[int], factor: float) -> None:
        self.graph.change_unit(ids, factor)
        for id in sorted(self.places.keys() & ids):
            place, features = self.places[id], self.places[id].features.copy()  # a save may be reading the old ones
            features["inverse_range"] /= factor
            features["sigma"] /= factor
            self.remove_place(id)
            self.add_place(id, replace(place, features=features, depth=factor * place.depth))

    def apart(
        self, rows: np.ndarray, pose: np.ndarray, sigmas: np.ndarray | float = 0.0, turns: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """How far the view from a pose in the map is from these places', less what the given doubts may explain."""
        nodes = self.graph.nodes
        poses, depths = nodes["pose"][rows], nodes["depth"][rows] * np.exp(nodes["size"][rows])
        distances = np.sqrt(np.square(poses[:, :3, 3] - pose[:3, 3]).sum(axis=1))
        turned = self.turned(poses[:, :3, :3].transpose(0, 2, 1) @ pose[:3, :3])
        return np.hypot(np.maximum(distances - sigmas, 0) / (SPACING * depths), np.maximum(turned - turns, 0) / TURN)

    def spacing(self, motion: np.ndarray, depth: float) -> float:
        """How far apart two views are, from the motion between them and their typical range."""
        return math.hypot(math.hypot(*motion[:3, 3].tolist()) / (SPACING * depth), self.turned(motion[:3, :3]) / TURN)

    def turned(self, rotations: np.ndarray) -> np.ndarray:
        """For each R_place_keyframe, the mean angle from a camera's axis to the nearest axis of any in the place."""
        cosines = (self._axes @ rotations @ self._axes.T).max(axis=-2)
        return np.arccos(np.clip(cosines, -1, 1)).sum(axis=-1) / len(self._axes)

    def most_redundant(self) -> int:
        """The place whose loss leaves the smallest hole along the path."""
        nodes = self.graph.nodes
        rows = np.flatnonzero(nodes["depth"])
        poses, depths = nodes["pose"][rows], nodes["depth"][rows] * np.exp(nodes["size"][rows])
        if len(rows) < 3:
            return int(nodes["id"][rows[0]])
        distances = np.linalg.norm(poses[2:, :3, 3] - poses[:-2, :3, 3], axis=1) / (SPACING * depths[1:-1])
        turned = self.turned(poses[2:, :3, :3].transpose(0, 2, 1) @ poses[:-2, :3, :3])
        return int(nodes["id"][rows[1 + np.hypot(distances, turned / TURN).argmin()]])


def _axes_of(rig: Rig) -> np.ndarray:
    return np.array([camera.T_body_camera[:3, 2] for camera in rig.cameras])
