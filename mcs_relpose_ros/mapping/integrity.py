"""What must hold of a map that was read, lest its numbers crash or mislead the code that takes them for granted."""

import math

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import between, rotation_angle
from mcs_relpose_ros.mapping.graph import ORIGIN, Graph, Kind
from mcs_relpose_ros.mapping.place import Place

MAX_FEATURES = 10_000  # of a place
MAX_TURN, MAX_SHIFT = math.radians(10), 0.25  # by which a calibration may have been refined: radians, and baselines


def require(holds: bool | np.bool_, problem: str) -> None:
    if not holds:
        raise InputError(f"is damaged: {problem}")


def check_graph(graph: Graph) -> None:
    nodes, edges = graph.nodes, graph.edges
    require(len(nodes) > 0 and nodes["id"][0] == ORIGIN and nodes["depth"][0] == 0, "it has no origin")
    for records in nodes, edges:
        ids, poses = records["id"], records["pose"]
        require(((ids >= 0) & (ids < 2**53)).all() and (np.diff(ids) > 0).all(), "its ids are out of order")
        rotations = poses[:, :3, :3]
        rigid = (np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)) < 1e-4).all()
        rigid = rigid and (np.linalg.det(rotations) > 0).all() and (poses[:, 3] == (0, 0, 0, 1)).all()
        require(rigid and (np.abs(poses) < 1e9).all() and (np.abs(records["size"]) < 20).all(), "a pose is impossible")
        covariances = records["covariance"]
        require((np.abs(covariances) < 1e30).all(), "a covariance is not finite")
        require((covariances.diagonal(axis1=1, axis2=2) >= 0).all(), "a variance is negative")
    try:
        np.linalg.cholesky(edges["covariance"] + 1e-12 * np.eye(7))
    except np.linalg.LinAlgError:
        require(False, "a covariance is not positive")
    depths, sigmas = nodes["depth"], nodes["size_sigma"]
    plausible = ((depths == 0) | ((depths > 1e-6) & (depths < 1e9))) & (sigmas >= 0) & (sigmas < 1e3)
    require(plausible.all() and (np.abs(nodes["down"]) < 1.01).all(), "a keyframe is impossible")
    joining = np.isin(edges["ends"], nodes["id"]).all() and (edges["ends"][:, 0] != edges["ends"][:, 1]).all()
    require(joining and np.isin(edges["kind"], list(Kind)).all(), "an edge leads nowhere")
    require(len(graph.reach(ORIGIN).order) == len(nodes), "a keyframe is tied to nothing")


def check_place(place: Place) -> None:
    features = place.features
    require(0 < len(features) <= MAX_FEATURES and (np.abs(place.centres) < 1e4).all(), "a place is impossible")
    rays, across = features["ray"], features["across"]
    steps, inverse_ranges, sigmas = np.einsum("ij,ij->i", across, across), features["inverse_range"], features["sigma"]
    sound = (np.abs(np.einsum("ij,ij->i", rays, rays) - 1) < 1e-3) & (steps > 1e-13) & (steps < 1)
    sound &= (np.abs(np.einsum("ij,ij->i", rays, across)) < 1e-3) & (inverse_ranges >= 0) & (inverse_ranges < 1e9)
    sound &= (sigmas > 0) & (sigmas < 1e9) & (features["camera"] >= 0) & (features["camera"] < len(place.centres))
    require(sound.all(), "a feature is impossible")


def check_rig(mapped: Rig, rig: Rig) -> None:
    """The lenses, the image sizes and the body frame may differ. The cameras must sit alike among themselves."""
    if len(mapped) != len(rig):
        raise InputError(f"was made with {len(mapped)} cameras, but this rig has {len(rig)}")
    for index in range(1, len(rig)):
        then, now = (between(own.cameras[0].T_body_camera, own.cameras[index].T_body_camera) for own in (mapped, rig))
        turn, shift = rotation_angle(between(then, now)[:3, :3]), float(np.linalg.norm((then - now)[:3, 3]))
        if turn > MAX_TURN or shift > MAX_SHIFT * np.linalg.norm(then[:3, 3]) + 0.01:
            raise InputError(
                f"was made with another rig, or its cameras in another order: seen from the first, camera {index} "
                f"sits {shift:.2f} m and {math.degrees(turn):.0f} degrees from where this calibration has it"
            )
