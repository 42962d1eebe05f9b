"""What frames that left the window still say about the poses in it."""

import numpy as np

from mcs_relpose_ros.geometry.poses import log_so3


class Prior:
    """A quadratic cost on the first poses of the window, about the values they had when it was formed."""

    def __init__(self, normal: np.ndarray, gradient: np.ndarray, poses: np.ndarray) -> None:
        self._normal, self._gradient, self._poses = normal, gradient, poses.copy()

    @classmethod
    def without_first(cls, normal: np.ndarray, gradient: np.ndarray, poses: np.ndarray) -> "Prior":
        """Marginalise the first pose of a system."""
        first = normal[:6, :6] + np.diag(1e-9 * np.abs(normal.diagonal()[:6]) + 1e-6)
        gain = np.linalg.solve(first, normal[:6, 6:]).T
        rest = normal[6:, 6:] - gain @ normal[:6, 6:]
        return cls(0.5 * (rest + rest.T), gradient[6:] - gain @ gradient[:6], poses[1:])

    def add_to(self, normal: np.ndarray, gradient: np.ndarray, poses: np.ndarray, first: int) -> None:
        """Add the cost to a system over the poses from `first` on."""
        count, size = len(self._poses), len(self._gradient) - 6 * first
        moved = np.empty((count, 6))
        moved[:, :3] = poses[:count, :3, 3] - self._poses[:, :3, 3]
        moved[:, 3:] = [log_so3(R) for R in poses[:count, :3, :3] @ self._poses[:, :3, :3].transpose(0, 2, 1)]
        normal[:size, :size] += self._normal[-size:, -size:]
        gradient[:size] += (self._gradient + self._normal @ moved.ravel())[-size:]
