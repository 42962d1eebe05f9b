"""Learns how the gyro's rates map to those that the cameras see: seen = R_body_imu (measured - bias).

That is a rigid motion of the space of rates, so the best fit is a weighted Procrustes problem, kept as two means and
a cross-covariance. It needs no initial guess. Whatever the motion leaves open about the rotation, as standstill or
turning about one axis do, is also what the angle of such a motion does not depend on.
"""

import math

import numpy as np

from mcs_relpose_ros.geometry.poses import log_so3

_BIAS_SIGMA = 0.1
"""rad/s, before anything is known."""
_BIAS_WALK = 1e-4
"""rad/s/sqrt(s)."""
_CALIBRATION_SIGMA = math.radians(1.0)
_UNKNOWN_VARIANCE = 2.0
"""Of a rotation that could be anything, in rad^2."""
_TESTED_VARIANCE = 0.1**2
_ROTATION_MEMORY = 600.0
"""Seconds."""
_NOISE_FLOOR, _NOISE_GUESS = 2e-4**2, 1e-3**2
"""Angle variance per second: of a good MEMS gyro, and until it is measured."""
_NOISE_MEMORY = 40
"""Frames."""
_SCALE_SIGMA = 0.003
_TOLERANCE, _RELATIVE_TOLERANCE = math.radians(2.0), 0.04
"""How far a working gyro may be from the truth: in rad/s, and as a share of the rate."""
_UNSAMPLED_ACCELERATION = 0.4
"""rad/s^2 that a slow gyro may miss between its samples."""
_DRIFT_SHARE = 0.2
"""Of each frame in the recent mean of the residuals."""


class GyroFit:
    """Rates are means over an interval, in rad/s; `measured` ones are in the IMU's axes and include the bias."""

    def __init__(self, R_body_imu: np.ndarray | None = None) -> None:
        # The prior on the bias is an observation that both sensors read zero.
        self._mean_measured, self._mean_seen = np.zeros(3), np.zeros(3)
        self._mean_variance = _BIAS_SIGMA**2
        self._calibration = np.zeros((3, 3)) if R_body_imu is None else R_body_imu / (2 * _CALIBRATION_SIGMA**2)
        self._cross = np.zeros((3, 3))
        self._count = 0.0
        self._drift, self._drift_variance = np.zeros(3), 0.0
        self._excess = self._scatter = _NOISE_GUESS
        self._solve()

    def agrees(self, measured: np.ndarray, seen: np.ndarray, seen_variance: float, spacing: float) -> bool:
        """Whether a working gyro with samples `spacing` seconds apart could have measured this."""
        predicted, change = self.R_body_imu @ (measured - self._mean_measured), seen - self._mean_seen
        tolerance = _TOLERANCE + _RELATIVE_TOLERANCE * _length(seen) + _UNSAMPLED_ACCELERATION * spacing
        allowed = tolerance**2 + 16 * (seen_variance + self._mean_variance)
        # The lengths must match whatever the rotation is.
        if (_length(predicted) - _length(change)) ** 2 > allowed:
            return False
        return _length(predicted - change) ** 2 <= allowed + 9 * self._turned_variance(predicted)

    def learn(self, measured: np.ndarray, seen: np.ndarray, seen_variance: float, duration: float) -> None:
        prior = self._mean_variance + _BIAS_WALK**2 * duration
        weight = 1 / (prior + seen_variance + self.noise / duration)
        gain, kept = prior * weight, math.exp(-duration / _ROTATION_MEMORY)
        measured_change, seen_change = measured - self._mean_measured, seen - self._mean_seen
        self._cross = kept * self._cross + (weight * seen_change)[:, None] * measured_change
        self._count = kept * self._count + 1
        self._mean_measured += gain * measured_change
        self._mean_seen += gain * seen_change
        self._mean_variance = prior * (1 - gain)
        self._solve()

        residual = self.R_body_imu @ (measured - self.bias) - seen
        scatter = _length(residual) ** 2 / 3 * duration
        share = 1 / min(self._count + 1, _NOISE_MEMORY)
        self._scatter += share * (scatter - self._scatter)
        self._excess += share * (scatter - seen_variance * duration - self._excess)
        # Residuals that keep their sign add up in proportion to time, as a wrong bias does. Chance is taken off.
        self._drift += _DRIFT_SHARE * (residual - self._drift)
        self._drift_variance = max(_length(self._drift) ** 2 - 3 * _DRIFT_SHARE * self._scatter / duration, 0)

    @property
    def noise(self) -> float:
        """The gyro's angle variance per second: the scatter that the cameras do not account for.

        A share of the scatter always counts, in case the cameras overstate their own error.
        """
        return max(self._excess, 0.25 * self._scatter, _NOISE_FLOOR)

    def angle_variance(self, rotation: np.ndarray, duration: float) -> float:
        """Of the length of a bias-corrected rotation vector in body axes."""
        angle = _length(rotation)
        # The bias is the mean measured rate less the mean seen rate, turned by the uncertain rotation.
        x, y, z = (self._axes @ rotation).tolist() if angle else (1.0, 0.0, 0.0)
        a, b, c = (self._axes @ self._mean_seen).tolist()
        u, v, w = self._variances
        turned = (u * (b * z - c * y) ** 2 + v * (c * x - a * z) ** 2 + w * (a * y - b * x) ** 2) / (angle**2 or 1.0)
        bias_variance = self._mean_variance + turned + self._drift_variance
        return self.noise * duration + bias_variance * duration**2 + (_SCALE_SIGMA * angle) ** 2

    def knows_axis(self, rate: np.ndarray) -> bool:
        """Whether this corrected rate in body axes is a better guess than the rate so far."""
        change = rate - self._mean_seen
        return self._turned_variance(change) < max(0.4 * _length(change), _TOLERANCE) ** 2

    @property
    def tested(self) -> bool:
        """Whether the gyro has followed a change of rate. Until then a stuck one fits as well."""
        return min(self._variances) < _TESTED_VARIANCE

    def admits(self, R_body_imu: np.ndarray) -> bool:
        """Whether a calibration is within the uncertainty of what was learnt."""
        error = self._axes @ log_so3(R_body_imu @ self.R_body_imu.T)
        return bool(np.sum(error**2 / np.add(self._variances, _CALIBRATION_SIGMA**2)) < 16)

    def _turned_variance(self, rate: np.ndarray) -> float:
        """The expected squared error that the rotation's uncertainty gives a rate in body axes."""
        x, y, z = (self._axes @ rate).tolist()
        u, v, w = self._variances
        return u * (y * y + z * z) + v * (z * z + x * x) + w * (x * x + y * y)

    def _solve(self) -> None:
        U, singular, Vt = np.linalg.svd(self._cross + self._calibration)
        a, b, c = singular.tolist()
        if np.linalg.det(U @ Vt) < 0:
            Vt[2], c = -Vt[2], -c
        self.R_body_imu = U @ Vt
        self.bias = self._mean_measured - self._mean_seen @ self.R_body_imu
        # The cost's curvature about the columns of U, less what noise alone piles up.
        chance = 2 * math.sqrt(self._count)
        self._axes = U.T
        self._variances = [1 / max(curvature - chance, 1 / _UNKNOWN_VARIANCE) for curvature in (b + c, a + c, a + b)]


def _length(vector: np.ndarray) -> float:
    return math.hypot(*vector.tolist())
