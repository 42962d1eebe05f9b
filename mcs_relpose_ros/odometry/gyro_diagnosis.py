"""Names a gyro's fault by asking which repair would make it fit the recent frames much better."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.odometry.gyro_buffer import GyroBuffer

_DELAYS = np.array([10, 20, 30, 40, 60, 80, 100, 125, 150, 200, 250, 300, 400, 500]) * 1_000_000
_OFFSETS = np.concatenate([_DELAYS, -_DELAYS])
_RATE_FLOOR = 0.003
"""rad/s. Differences below this are not worth explaining."""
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
    offset: float = 0.0
    """Seconds by which the gyro's stamps are late."""


def diagnose(buffer: GyroBuffer, sightings: Sequence[Sighting]) -> Diagnosis:
    starts, ends, seen, variances = map(np.array, zip(*sightings, strict=True))
    intervals, weights = np.column_stack([starts, ends]), 1 / (variances + _RATE_FLOOR**2)
    plain, covered = _rates(buffer, intervals[None], 1.0)
    converted, _ = _rates(buffer, intervals[None], math.radians(1))
    shifted, shifted_covered = _rates(buffer, intervals + _OFFSETS[:, None, None], 1.0)
    # Each repair is compared with no repair on the frames that both cover.
    repaired, usable = np.concatenate([converted, shifted]), np.concatenate([covered, shifted_covered & covered])
    before, after = (_misfits(rates, seen, weights * usable) for rates in (plain, repaired))
    freedom = np.maximum(3 * usable.sum(axis=1) - 6, 0)
    floor = 0.1 * freedom + 1e-9
    gains = (before + floor) / (after + floor)
    evidence = np.where(gains > _MIN_GAIN, freedom / 2 * np.log(gains), 0)
    best = int(evidence.argmax())
    if evidence[best] < _MIN_EVIDENCE:
        return Diagnosis()
    if best:
        return Diagnosis(offset=1e-9 * int(_OFFSETS[best - 1]))
    # Shrinking also helps a gyro that reports garbage, so the result must match the cameras, not merely vanish.
    silent = _misfits(np.zeros_like(plain), seen, weights * covered)[0]
    return Diagnosis(in_degrees=bool(after[0] < max(0.5 * silent, 3 * freedom[0])))


def _rates(buffer: GyroBuffer, intervals: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Mean rates (m, n, 3) over intervals (m, n, 2), and which of them the samples cover."""
    start, end = intervals[..., 0], intervals[..., 1]
    rotations, spacings = buffer.rotations(intervals.reshape(-1, 2), np.zeros(3), unit)
    covered = (start >= buffer.oldest) & (end <= buffer.newest) & (spacings.reshape(end.shape) <= buffer.max_spacing)
    return rotations.reshape(*end.shape, 3) / (1e-9 * (end - start))[..., None], covered


def _misfits(measured: np.ndarray, seen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of `weights`, the sum of squares that the best rotation and bias leave."""
    shares = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9))[:, None]
    a, b = (np.sqrt(weights)[..., None] * (rates - shares @ rates) for rates in (measured, seen))
    # A mirrored fit passes too, which does no harm in telling a unit or a delay.
    singular = np.linalg.svd(a.transpose(0, 2, 1) @ b, compute_uv=False)
    return np.maximum((a * a + b * b).sum(axis=(1, 2)) - 2 * singular.sum(axis=1), 0)
