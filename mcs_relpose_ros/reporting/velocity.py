"""The rig's velocity at any time, from the last steps that were measured."""

import numpy as np

UNKNOWN = np.repeat([15.0, 1.0], 3)  # m/s and rad/s, before the first step
ACCELERATIONS = np.repeat([1.5, 0.7], 3)  # that a vehicle may keep up unseen, in m/s^2 and rad/s^2
LARGEST_CHANGES = np.repeat([2.0, 1.0], 3)  # beyond the last velocity's own size
ONSETS = np.repeat([0.3, 0.2], 3)  # of an acceleration that the steps have not shown yet

Twist = tuple[np.ndarray, np.ndarray]
"""In the body's axes, with its covariance."""


class Velocity:
    def __init__(self) -> None:
        self._twist, self._covariance = np.zeros(6), np.diag(UNKNOWN**2)
        self._middle: float | None = None  # of the time that it is the mean of
        self._acceleration, self._surprises = np.zeros(6), np.zeros(6)

    @property
    def last(self) -> Twist:
        return self._twist, self._covariance

    def measure(self, twist: np.ndarray, covariance: np.ndarray, time: float, seconds: float) -> None:
        """The mean over so many seconds until `time`."""
        middle = time - 0.5 * seconds
        recent = self._middle is not None and 0 < middle - self._middle < 1.5 * seconds < 1
        acceleration = (
            (twist - self._twist) / (middle - self._middle) if recent and self._middle is not None else 0 * twist
        )
        self._surprises = 0.5 * (self._surprises + np.square(acceleration - self._acceleration))
        self._twist, self._covariance, self._middle, self._acceleration = twist, covariance, middle, acceleration

    def rescale(self, factor: float) -> None:
        self._twist = np.concatenate([factor * self._twist[:3], self._twist[3:]])

    def mean(self, time: float, seconds: float) -> Twist:
        """Over so many seconds until `time`."""
        lag = 0.0 if self._middle is None else abs(time - 0.5 * seconds - self._middle)
        if lag < 1e-4:
            return self._twist, self._covariance
        sizes = np.repeat(np.linalg.norm(self._twist.reshape(2, 3), axis=1), 3)
        changes = np.minimum(np.hypot(ACCELERATIONS, self._acceleration) * lag, LARGEST_CHANGES + sizes)
        return self._twist, self._covariance + np.diag(changes**2)

    def at_end(self, mean: Twist, seconds: float, measured: bool) -> Twist:
        """From the mean over so many seconds. One that was just `measured` is carried on by its last change."""
        half = 0.5 * seconds
        if not measured:
            return mean[0], mean[1] + np.diag((half * ACCELERATIONS) ** 2)
        return mean[0] + half * self._acceleration, mean[1] + np.diag(half**2 * (ONSETS**2 + self._surprises))
