"""What is shown of a map."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.mapping.atlas import Atlas
from mcs_relpose_ros.mapping.graph import Kind
from mcs_relpose_ros.mapping.place import has_range
from mcs_relpose_ros.mapping.worker import give_way


@dataclass(frozen=True)
class MapStatus:
    state: Literal["off", "searching", "localised", "mapping"]
    """`searching` and `localised` are with a stored map. `mapping` is with a map of this run alone."""
    places: int
    loops: int
    megabytes: float
    revision: int
    """Grows whenever the map changes."""
    skipped: int
    """Keyframes whose images were dropped because the map's thread was behind."""

    def __str__(self) -> str:
        if self.state == "off":
            return "off"
        doing = {"searching": "searching for the rig", "localised": "localised", "mapping": "mapping"}[self.state]
        behind = f"; too slow for {self.skipped} keyframes" if self.skipped else ""
        return f"{doing}: {self.places} places, {self.loops} loops, {self.megabytes:.1f} MB{behind}"


@dataclass(frozen=True, eq=False)
class Outline:
    """Everything is in the map's frame."""

    stamps: np.ndarray
    """(n,) of the keyframes, in the order in which they were made."""
    poses: np.ndarray
    """(n, 4, 4) T_map_body."""
    loops: np.ndarray
    """(m, 2, 3) the body's positions at both ends of each loop."""
    points: np.ndarray
    """(k, 3)."""
    greys: np.ndarray
    """(k,) the brightness of each point."""


def outline_of(atlas: Atlas, max_points: int) -> Outline:
    graph, middle = atlas.graph, np.mean([camera.T_body_camera[:3, 3] for camera in atlas.rig.cameras], axis=0)
    poses = graph.nodes["pose"] @ make_pose(np.eye(3), -middle)
    loops = poses[graph.rows(graph.edges["ends"][graph.edges["kind"] == Kind.LOOP]), :3, 3]
    stride = sum(len(place.features) for place in atlas.places.values()) // max(max_points, 1) + 1
    points, greys, skipped = [np.empty((0, 3))], [np.empty(0, np.uint8)], 0
    for id, place in atlas.places.items():
        give_way()
        features, node = place.features[skipped::stride], graph.node(id)
        features = features.compress(has_range(features))
        own = np.exp(node["size"]) * features["ray"] / features["inverse_range"][:, None]
        points.append((own + place.centres[features["camera"]]) @ node["pose"][:3, :3].T + node["pose"][:3, 3])
        greys.append(features["patch"][:, 8, 8])
        skipped = (skipped - len(place.features)) % stride
    shown = slice(max_points)
    return Outline(
        graph.nodes["stamp"][1:], poses[1:], loops, np.concatenate(points)[shown], np.concatenate(greys)[shown]
    )
