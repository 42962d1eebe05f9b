"""Images of a scene through one camera."""

from collections.abc import Sequence

import numpy as np

from mcs_relpose_ros.geometry import Camera
from mcs_relpose_ros.simulation import _render
from mcs_relpose_ros.simulation.scene import Faces
from mcs_relpose_ros.simulation.texture import texture_pyramid

_TILE, _BLOCK = 16, 4
_LENS_RIM = np.cos(np.radians(110))
"""Real lenses end about here, however far their model goes."""


class Renderer:
    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self._tiles = np.stack([_tile_row(camera, top) for top in range(0, camera.height, _TILE)])

    def image(
        self, views: Sequence[tuple[Faces, np.ndarray]], gain: float = 1.0, noise: float = 0.0, seed: int = 0
    ) -> np.ndarray:
        """The mean of the instants of one exposure, each given as the scene's faces and T_world_body."""
        light = self._expose(views, distances=False)
        return _render.develop(light, self.camera.width, self.camera.height, gain / len(views), noise, seed)

    def distances(self, faces: Faces, T_world_body: np.ndarray) -> np.ndarray:
        """Metres along each pixel's ray: blended at edges, the visibility in the sky, 0 outside the image circle."""
        return self._expose([(faces, T_world_body)], distances=True)[: self.camera.height, : self.camera.width]

    def _expose(self, views: Sequence[tuple[Faces, np.ndarray]], distances: bool) -> np.ndarray:
        total = np.zeros((_TILE * self._tiles.shape[0], _TILE * self._tiles.shape[1]), np.float32)
        for faces, T_world_body in views:
            T = T_world_body @ self.camera.T_body_camera
            frames = faces.frames.copy()
            frames[:, 2] -= T[:3, 3]
            frames = (frames.reshape(-1, 3) @ T[:3, :3]).reshape(-1, 3, 3)
            surroundings = texture_pyramid(), T[2, :3], faces.visibility
            _render.expose(self._tiles, frames, faces.paints, faces.solids, *surroundings, total, distances)
        return total


def _tile_row(camera: Camera, top: int) -> np.ndarray:
    """One row of `Tile` structures of _shading.h."""
    columns = -(-camera.width // _TILE)
    pixels = np.stack(np.meshgrid(np.arange(columns * _TILE), top + np.arange(_TILE)), axis=-1)
    rays, lit = camera.unproject(pixels.reshape(-1, 2))
    lit &= rays[:, 2] > _LENS_RIM
    blocks = np.column_stack([rays, lit]).reshape(_BLOCK, _BLOCK, columns, _BLOCK, _BLOCK, 4)
    planes = blocks.transpose(2, 5, 0, 3, 1, 4).reshape(columns, 4, _TILE * _TILE)
    rays, lit = planes[:, :3], planes[:, 3:]
    axes = (rays * lit).sum(axis=2) + np.array([0, 0, 1e-9])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    steps = np.linalg.pinv(camera.jacobian(axes)).transpose(0, 2, 1)
    spread = (np.linalg.norm(rays - axes[:, :, None], axis=1) * lit[:, 0]).max(axis=1)
    reach = spread + 1.5 * np.linalg.norm(steps, axis=2).max(axis=1)
    return np.column_stack([planes.reshape(columns, -1), steps.reshape(columns, 6), axes, reach]).astype(np.float32)
