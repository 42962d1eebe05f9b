"""What the window's measurements say about numbers that it holds fixed, and what may be concluded from that."""

from typing import NamedTuple

import numpy as np

OVERCONFIDENCE = 4.0  # of the window's variances: neighbouring sightings share part of their errors


class Evidence(NamedTuple):
    """With all else marginalised. A step d of the numbers changes the cost by 2 gradient' d + d' normal d.

    The frames then ask for a relative change of scale of `scale + slope' d`, with the variance `scale_variance`.
    """

    normal: np.ndarray
    gradient: np.ndarray
    scale: float
    slope: np.ndarray
    scale_variance: float


class Belief:
    """The numbers' posterior under a Gaussian prior about zero, given evidence that is off by an unknown bias.

    The bias is what an imperfect lens passes off as the numbers. No amount of images averages it out.
    """

    def __init__(self, normal: np.ndarray, pull: np.ndarray, prior: np.ndarray, bias: np.ndarray) -> None:
        """The evidence alone would put the numbers at `normal`^-1 `pull`. It may be singular."""
        system = np.column_stack([normal, pull]) / OVERCONFIDENCE
        left = np.linalg.solve(np.eye(len(pull)) + system[:, :-1] @ (prior + bias), system)
        self._prior, self._information, self._pull = prior, left[:, :-1], left[:, -1]
        self.mean = prior @ self._pull

    @property
    def covariance(self) -> np.ndarray:
        return self._prior - self._prior @ self._information @ self._prior

    @property
    def shown(self) -> np.ndarray:
        """For each number, one over the variance with which it would be found if it alone were set free."""
        return self._information.diagonal()

    @property
    def surprise(self) -> np.ndarray:
        """For each number, by how many standard deviations the evidence contradicts the prior."""
        return np.abs(self._pull) / np.sqrt(np.maximum(self.shown, 1.0))
