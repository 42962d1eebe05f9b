"""A random state, and the window's algebra written out densely from docs/estimator.md."""

import numpy as np
from scipy.spatial.transform import Rotation

from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.window._bundle import Bundle
from mcs_relpose_ros.window._records import KINDS
from mcs_relpose_ros.window.state import State

SIGMA = 1e-3  # of a ray, in radians


def rig_of(rng, centres):
    mounts = [make_pose(exp_so3(rng.normal(size=3)), centre) for centre in centres]
    return Rig([Camera("pinhole", 640, 480, (400, 400, 320, 240), T_body_camera=mount) for mount in mounts])


def moved(values, blocks, step):
    """The values after a step of these blocks."""
    values = values.copy()
    for block, part in zip(blocks, np.split(step, np.cumsum([block.size for block in blocks])), strict=False):
        numbers = values[block.address :]
        if block.kind == KINDS["vector"]:
            numbers[: block.size] += part
            continue
        matrix = numbers[:16].reshape(4, 4) if block.kind == KINDS["pose"] else numbers[:9].reshape(3, 3)
        matrix[:3, :3] = exp_so3(part[-3:]) @ matrix[:3, :3]
        if block.kind == KINDS["pose"]:
            matrix[:3, 3] += part[:3]
    return values


def width(blocks):
    return sum(block.size for block in blocks)


def derivative(function, size, h=1e-6):
    """Central differences about a step of zero."""
    return np.stack([(function(step) - function(-step)) / (2 * h) for step in h * np.eye(size)], axis=-1)


def schur(normal, gradient, kept):
    """Eliminate all but the first `kept` columns."""
    gain = np.linalg.solve(normal[kept:, kept:], normal[kept:, :kept]).T
    return normal[:kept, :kept] - gain @ normal[kept:, :kept], gradient[:kept] - gain @ gradient[kept:]


def assert_same_system(found, expected, tolerance=1e-5):
    """Each column is judged in its own unit, so that a weak one cannot hide behind the strong ones."""
    unit = np.sqrt(np.abs(expected[0].diagonal()))
    assert unit.all()
    np.testing.assert_allclose(found[0] / np.outer(unit, unit), expected[0] / np.outer(unit, unit), 0, tolerance)
    np.testing.assert_allclose(found[1] / unit, expected[1] / unit, 0, tolerance * np.abs(expected[1] / unit).max())


def weights_across(rays):
    """Sighting.weight for an error of SIGMA in both directions."""
    across = np.cross(rays, (0.1, 0.2, 1))
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    return np.concatenate([across, np.cross(rays, across)], axis=-1) / SIGMA


class Scene:
    """Three cameras with rolling shutters on a body that moves fast. Each frame sights most landmarks twice."""

    def __init__(self, seed, frames=4, slots=10, noise=2.0):
        self.rng = rng = np.random.default_rng(seed)
        self.state = state = State(rig_of(rng, rng.normal(0, 0.4, (3, 3))), frames, slots)
        for row in state.rows:
            row.pose[:] = make_pose(exp_so3(rng.normal(size=3)), rng.normal(0, 0.5, 3))
            row.sweep[:], row.velocity[:] = rng.normal(0, 2, 6), rng.normal(size=3)
        state.mounts["zoom"], state.mounts["shift"], state.mounts["readout"] = rng.normal(0, 0.01, (3, 3))
        landmarks, seen = state.landmarks, state.sightings
        landmarks["anchor"], landmarks["direction"] = rng.normal(0, 0.5, (slots, 3)), _unit(rng.normal(size=(slots, 3)))
        landmarks["inverse_range"], landmarks["credit"] = rng.uniform(0.1, 0.25, slots), rng.uniform(0.3, 1, slots)
        state.cameras[..., 0] = rng.integers(3, size=(frames, slots))
        state.cameras[..., 1] = np.where(rng.random((frames, slots)) < 0.7, (state.cameras[..., 0] + 1) % 3, -1)
        seen["delay"], seen["by_zoom"] = rng.normal(0, 0.03, seen.shape), rng.normal(0, 200, (*seen.shape, 2))
        seen["zoom"] = state.mounts["zoom"][state.cameras] + noise * rng.normal(0, 0.002, seen.shape)
        seen["row"] = rng.uniform(-0.5, 0.5, seen.shape)
        self.sighted = np.nonzero(state.cameras >= 0)
        rays = self._rays(state.values, landmarks)
        seen["ray"][self.sighted] = rays = _unit(rays + noise * SIGMA * rng.normal(size=rays.shape))
        seen["weight"][self.sighted] = weights_across(rays)

        self.bundle = Bundle(state)
        self.bundle.noise, self.bundle.loss, self.bundle.typical = 1.3, 2.0, 0.2
        self.bundle.spread = 100.0
        self.bundle.select(range(frames))
        self.poses, self.sweeps = [row.pose_block for row in state.rows], [row.sweep_block for row in state.rows]
        mounts = [state.mounts[camera : camera + 1] for camera in range(3)]
        self.mounts = [
            state.block(mount, name) for mount in mounts for name in ("rotation", "zoom", "shift", "readout")
        ]

    def residuals(self, values, landmarks):
        """(sightings, 2), in the order of `sighted`."""
        seen, mounts = self.state.sightings[self.sighted], self._records(values)[1]
        across = np.einsum("nij,nj->ni", seen["weight"].reshape(-1, 2, 3), self._rays(values, landmarks))
        return across + seen["by_zoom"] * (mounts["zoom"] - seen["zoom"])[:, None]

    def cost(self):
        width = self.bundle.loss * self.bundle.noise
        squares = np.square(self.residuals(self.state.values, self.state.landmarks)).sum(axis=1)
        return self.bundle.loss**2 * self.state.landmarks["credit"][self.sighted[1]] @ np.log1p(squares / width**2)

    def after(self, blocks, step):
        """The values and the landmarks after a step of the blocks, then of three numbers for each landmark."""
        landmarks, changes = self.state.landmarks.copy(), step[width(blocks) :].reshape(-1, 3)
        tangents = SIGMA * weights_across(landmarks["direction"]).reshape(-1, 2, 3)
        landmarks["direction"] += np.einsum("ni,nij->nj", changes[:, :2], tangents)
        landmarks["inverse_range"] += changes[:, 2]
        return moved(self.state.values, blocks, step), landmarks

    def system(self, blocks, chosen=slice(None)):
        """Normal equations of the chosen sightings over the blocks and all landmarks, by finite differences."""
        state, bundle = self.state, self.bundle
        size = width(blocks) + 3 * len(state.landmarks)
        r = self.residuals(state.values, state.landmarks)[chosen] / bundle.noise
        J = derivative(lambda step: self.residuals(*self.after(blocks, step)), size)[chosen] / bundle.noise
        weights = state.landmarks["credit"][self.sighted[1][chosen]] / (1 + np.square(r).sum(axis=1) / bundle.loss**2)
        return np.einsum("n,nki,nkj->ij", weights, J, J), np.einsum("n,nki,nk->i", weights, J, r)

    def _records(self, values):
        """Each sighting's motion and mount."""
        state = self.state
        motions = np.frombuffer(values, state.motions.dtype, len(state.motions))
        mounts = np.frombuffer(values, state.mounts.dtype, len(state.mounts), state.motions.nbytes)
        return motions[self.sighted[0]], mounts[state.cameras[self.sighted]]

    def _rays(self, values, landmarks):
        (motions, mounts), landmarks = self._records(values), landmarks[self.sighted[1]]
        poses, sweeps = motions["pose"].reshape(-1, 4, 4), motions["sweep"]
        seen = self.state.sightings[self.sighted]
        seconds = (seen["delay"] + mounts["shift"] + mounts["readout"] * seen["row"])[:, None]
        cayley = Rotation.from_quat(np.hstack([seconds * sweeps[:, 3:] / 2, np.ones_like(seconds)]))
        offsets = seconds * sweeps[:, :3] + cayley.apply(mounts["centre"])
        centres = poses[:, :3, 3] + np.einsum("nij,nj->ni", poses[:, :3, :3], offsets)
        axes = poses[:, :3, :3] @ cayley.as_matrix() @ mounts["rotation"].reshape(-1, 3, 3)
        rays = landmarks["direction"] + landmarks["inverse_range"][:, None] * (landmarks["anchor"] - centres)
        return _unit(np.einsum("nji,nj->ni", axes, rays))


def points(landmarks):
    return landmarks["anchor"] + landmarks["direction"] / landmarks["inverse_range"][:, None]


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
