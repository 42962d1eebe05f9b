"""Synthetic affine correspondences of small planes, without images."""

from collections.abc import Sequence

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import Matches
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse

_MIN_FACING = 0.25
"""Cosine of the most oblique view of a patch that a matcher would still find."""


def matches_of_planes(
    rig: Rig, T_view2_view1: np.ndarray, pairing: tuple[int, int], points: np.ndarray, normals: np.ndarray
) -> Matches:
    """The exact ACs of those patches that both cameras of `pairing` see. Patches are in view 1's body frame."""
    first, second = (rig.cameras[index] for index in pairing)
    across = np.cross(normals, np.eye(3)[np.argmin(np.abs(normals), axis=1)])
    sides = np.stack([across, np.cross(normals, across)], axis=2)
    seen, pixels, slopes, facings = np.ones(len(points), bool), [], [], []
    for camera, T in (first, inverse(first.T_body_camera)), (second, inverse(second.T_body_camera) @ T_view2_view1):
        local = points @ T[:3, :3].T + T[:3, 3]
        pixel, valid = camera.project(local)
        seen &= valid & camera.contains(pixel)
        pixels.append(pixel)
        slopes.append(camera.jacobian(local) @ T[:3, :3] @ sides)
        facings.append(np.sum(local * (normals @ T[:3, :3].T), axis=1) / np.linalg.norm(local, axis=1))
    seen &= np.minimum(*(facings * np.sign(facings[0]))) > _MIN_FACING
    cameras = np.full((np.count_nonzero(seen), 2), pairing)
    A = slopes[1][seen] @ np.linalg.inv(slopes[0][seen])
    return Matches(cameras[:, 0], cameras[:, 1], pixels[0][seen], pixels[1][seen], A)


def random_matches(
    rig: Rig,
    T_view2_view1: np.ndarray,
    pairings: Sequence[tuple[int, int]],
    count: int,
    rng: np.random.Generator,
    distances: tuple[float, float] = (2.0, 20.0),
) -> Matches:
    """`count` exact ACs for each pairing, spread over the image, at random tilts and log-uniform distances."""
    parts, (nearest, farthest) = [], np.log(distances)
    for pairing in pairings:
        camera, tries = rig.cameras[pairing[0]], 4 * count + 20
        for _ in range(4):
            bearings, valid = camera.unproject(rng.random((tries, 2)) * (camera.width - 1, camera.height - 1))
            rays = bearings[valid] @ camera.T_body_camera[:3, :3].T
            points = camera.T_body_camera[:3, 3] + rays * np.exp(rng.uniform(nearest, farthest, (len(rays), 1)))
            normals = rays + 0.5 * rng.normal(size=rays.shape)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            found = matches_of_planes(rig, T_view2_view1, pairing, points, normals)
            if len(found.x1) >= count:
                break
            tries *= 4
        else:
            raise InputError(f"cameras {pairing[0]} and {pairing[1]} share too little of the scene in this motion")
        parts.append(Matches(*(field[:count] for field in found)))
    return Matches.concatenate(parts)


def corrupt(
    rig: Rig, matches: Matches, rng: np.random.Generator, noise: float, affine_noise: float, outliers: float = 0.0
) -> tuple[Matches, np.ndarray]:
    """Add Gaussian noise to both points and to A, and mismatch a share of the ACs. Also returns which still match.

    A mismatch takes the second point and the A of another AC of its pairing, so that it looks like a true one.
    """
    n = len(matches.x1)
    x1, x2 = (pixels + noise * rng.normal(size=(n, 2)) for pixels in (matches.x1, matches.x2))
    A = matches.A + affine_noise * rng.normal(size=(n, 2, 2))
    wrong = rng.permutation(n)[: round(outliers * n)]
    pairing = matches.camera1 * len(rig) + matches.camera2
    for key in np.unique(pairing[wrong]):
        members, rows = np.flatnonzero(pairing == key), wrong[pairing[wrong] == key]
        others = members[(np.searchsorted(members, rows) + rng.integers(1, len(members), len(rows))) % len(members)]
        x2[rows], A[rows] = x2[others], A[others]
    return matches._replace(x1=x1, x2=x2, A=A), ~np.isin(np.arange(n), wrong)
