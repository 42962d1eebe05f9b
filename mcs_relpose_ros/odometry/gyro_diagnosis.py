"""Names a gyro's fault by asking which repair would make it fit the recent frames much better."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.odometry.gyro_buffer import GyroBuffer

_DELAYS = np.array([10, 20, 30, 40, 60, 80, 100, 125, 150, 200, 250, 300]) * 1_000_000
_OFFSETS = np.concatenate([_DELAYS, -_DELAYS])
_RATE_FLOOR = 0.003
"""rad/s. Differences below this are not worth explaining."""
_MIN_FRAMES = 7
_MIN_GAIN, _MIN_EVIDENCE = 2.0, 12.0
"""A repair must divide the misfit by the first, and raise the log likelihood by the second."""


class Sighting(NamedTuple):
    """The mean rate that the cameras saw between two stamps of the IMU's clock."""

    start: int
    end: int
    rate: np.ndarray
    variance: float


class Diagnosis(NamedTuple):
    in_degrees: bool = False
    offset: int = 0
    """Nanoseconds by which the gyro's stamps are late."""


_REPAIRS = [Diagnosis(in_degrees=True), *(Diagnosis(offset=offset) for offset in _OFFSETS.tolist())]


def diagnose(buffer: GyroBuffer, sightings: Sequence[Sighting], standing: Diagnosis) -> Diagnosis:
    """Steady motion hides a fault, so the `standing` diagnosis holds until the frames speak against it."""
    starts, ends, seen, variances = map(np.array, zip(*sightings, strict=True))
    intervals, weights = np.column_stack([starts, ends]), 1 / (variances + _RATE_FLOOR**2)
    plain, covered = _rates(buffer, intervals[None], 1.0)
    converted, _ = _rates(buffer, intervals[None], math.radians(1))
    shifted, shifted_covered = _rates(buffer, intervals + _OFFSETS[:, None, None], 1.0)
    # Each repair is compared with no repair on the frames that both cover.
    repaired, usable = np.concatenate([converted, shifted]), np.concatenate([covered, shifted_covered & covered])
    before, _ = _misfits(plain, seen, weights * usable)
    after, variation = _misfits(repaired, seen, weights * usable)
    frames = usable.sum(axis=1)
    freedom = np.where(frames < _MIN_FRAMES, 0, 3 * frames - 6)
    floor = 0.1 * freedom + 1e-9
    gains = np.log((before + floor) / (after + floor))
    evidence = freedom / 2 * gains
    # Making garbage smaller is no repair: the result must follow the cameras.
    follows = after < np.maximum(0.25 * variation, 3 * freedom)
    support = np.where(follows & (gains > math.log(_MIN_GAIN)), evidence, 0)
    if support.max() > _MIN_EVIDENCE:
        return _REPAIRS[support.argmax()]
    return standing if standing in _REPAIRS and evidence[_REPAIRS.index(standing)] > -_MIN_EVIDENCE else Diagnosis()


def _rates(buffer: GyroBuffer, intervals: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Mean rates (m, n, 3) over intervals (m, n, 2), and which of them the samples cover."""
    start, end = intervals[..., 0], intervals[..., 1]
    rotations, spacings = buffer.rotations(intervals.reshape(-1, 2), np.zeros(3), unit)
    covered = (start >= buffer.oldest) & (end <= buffer.newest) & (spacings.reshape(end.shape) <= buffer.max_spacing)
    return rotations.reshape(*end.shape, 3) / (1e-9 * (end - start))[..., None], covered


def _misfits(measured: np.ndarray, seen: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `weights`, the sum of squares that the best rotation and bias leave, and that of `seen`."""
    shares = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9))[:, None]
    a, b = (np.sqrt(weights)[..., None] * (rates - shares @ rates) for rates in (measured, seen))
    # A mirrored fit passes too, which does no harm in telling a unit or a delay.
    singular = np.linalg.svd(a.transpose(0, 2, 1) @ b, compute_uv=False)
    variation = np.einsum("mni,mni->m", b, b)
    return np.maximum(np.einsum("mni,mni->m", a, a) + variation - 2 * singular.sum(axis=1), 0), variation
