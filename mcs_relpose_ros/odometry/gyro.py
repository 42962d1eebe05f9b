"""The rotation angle between two frames from a gyro, which is calibrated and checked against the cameras."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, log_so3, quaternion_to_rotation, rotation_angle
from mcs_relpose_ros.odometry.gyro_buffer import MAX_HOLD, SILENCE, GyroBuffer
from mcs_relpose_ros.odometry.gyro_diagnosis import Diagnosis, Sighting, diagnose
from mcs_relpose_ros.odometry.gyro_fit import GyroFit

_TRUST_AFTER, _RETURN_AFTER = 8, 20
"""Frames in a row that must agree with the cameras: at the start, and after a contradiction."""
_MISSES, _MISS_WINDOW = 3, 10
"""This many disagreements among this many frames are a contradiction."""
_DIAGNOSE_EVERY, _HISTORY = 20, 40
_MAX_OFFSET = 40_000_000
"""Nanoseconds. A smaller time offset that contradicts no frame only raises the angle's variance."""
_MAX_RATE = 1e4
"""Beyond any gyro, in any unit."""
_ACCELERATION = 5.0
"""rad/s^2, for the error of extending the first or last rate."""
_WARNING_PAUSE = 10_000_000_000
"""A condition must be absent for this many nanoseconds before it is announced again."""
_FALLBACK = "the cameras work alone"


@dataclass(frozen=True)
class GyroReading:
    state: str
    """`used`, or why not: `missing`, `late`, `gaps`, `learning` or `contradicts`."""
    angle: float = 0.0
    angle_sigma: float = math.pi
    """Radians, as is the angle."""
    R_old_new: np.ndarray | None = None
    """In body axes, where it is good enough to predict tracks; that may be so while `learning`."""


class Gyro:
    """Samples carry the IMU's stamps and frames the cameras': t_imu = t_camera + `time_shift`, in seconds."""

    def __init__(self, R_body_imu: np.ndarray | None = None, time_shift: float = 0.0) -> None:
        self._shift = round(1e9 * time_shift)
        self._calibration = R_body_imu
        self._buffer = GyroBuffer()
        self._fit = GyroFit(R_body_imu)
        self._state = "learning"
        self._streak = 0
        self._misses: deque[bool] = deque(maxlen=_MISS_WINDOW)
        # During a contradiction a second fit starts from nothing, in case the first is what is wrong.
        self._rival, self._rival_streak = GyroFit(), 0
        self._sightings: deque[Sighting] = deque(maxlen=_HISTORY)
        self._diagnosis, self._undiagnosed = Diagnosis(), 0
        self._last_warned: dict[str, int] = {}
        self._warnings: deque[str] = deque(maxlen=16)

    def add_rate(self, stamp: int, xyz: ArrayLike) -> None:
        """rad/s. Samples that are out of order or not finite are dropped."""
        rate = _numbers(xyz, 3, "a gyro rate")
        if math.hypot(*rate) < _MAX_RATE:
            self._buffer.add_rate(int(stamp), rate)
        else:
            self._warn("invalid", stamp, "Dropping gyro samples whose rate is NaN, infinite or absurd.")

    def add_orientation(self, stamp: int, xyzw: ArrayLike) -> None:
        """For an IMU that gives no rates; ignored while rates arrive."""
        quaternion = _numbers(xyzw, 4, "an orientation")
        if 0.5 < math.hypot(*quaternion) < 2:
            self._buffer.add_attitude(int(stamp), quaternion_to_rotation(quaternion))
        else:
            self._warn("invalid", stamp, "Dropping IMU orientations that are not unit quaternions.")

    def between(self, t0: int, t1: int) -> GyroReading:
        """The rotation from the frame at `t0` to the later one at `t1`."""
        start, end = t0 + self._shift, t1 + self._shift
        rotation = self._integrate(start, end)
        if isinstance(rotation, str):
            return GyroReading(rotation)
        if self._state == "contradicts":
            return GyroReading(self._state)
        rotation, duration = self._fit.R_body_imu @ rotation, 1e-9 * (end - start)
        held = 1e-9 * max(self._buffer.oldest - start, end - self._buffer.newest, 0)
        sigma = math.sqrt(self._fit.angle_variance(rotation, duration) + (_ACCELERATION * held**2 / 2) ** 2)
        # A wrong prediction can lose the very tracks that would expose it, so it needs a recent confirmation.
        confirmed = self._sightings and end - self._sightings[-1].end < SILENCE
        helps = confirmed and (self._streak or self._state == "used") and self._fit.knows_axis(rotation / duration)
        return GyroReading(self._state, math.hypot(*rotation.tolist()), sigma, exp_so3(rotation) if helps else None)

    def observe(self, t0: int, t1: int, R_old_new: np.ndarray, sigma: float) -> None:
        """Learn from the body's rotation between two frames as the cameras saw it, good to `sigma` radians an axis."""
        start, end = t0 + self._shift, t1 + self._shift
        rotation = self._integrate(start, end)
        if isinstance(rotation, str) or not math.isfinite(sigma + R_old_new.sum()):
            return
        duration = 1e-9 * (end - start)
        measured, seen = rotation / duration + self._fit.bias, log_so3(R_old_new) / duration
        variance, spacing = (sigma / duration) ** 2, 1e-9 * self._buffer.spacing
        self._sightings.append(Sighting(start, end, seen, variance))
        agrees = self._fit.agrees(measured, seen, variance, spacing)
        if agrees:
            self._fit.learn(measured, seen, variance, duration)
        self._streak = self._streak + 1 if agrees else 0
        self._misses.append(not agrees)
        if self._state == "contradicts":
            if self._rival.agrees(measured, seen, variance, spacing):
                self._rival.learn(measured, seen, variance, duration)
                self._rival_streak += 1
            else:
                self._rival, self._rival_streak = GyroFit(), 0
        self._judge(end)

    def warnings(self) -> list[str]:
        """The sentences that have come up since the last call."""
        sentences = list(self._warnings)
        self._warnings.clear()
        return sentences

    def clear(self) -> None:
        """Forget the samples, as after a clock jump. What was learnt about the gyro stays."""
        self._buffer.clear()
        self._sightings.clear()
        self._last_warned.clear()

    def _integrate(self, start: int, end: int) -> np.ndarray | str:
        """The bias-corrected rotation vector in the IMU's axes, or the state that says why there is none."""
        buffer = self._buffer
        if not buffer.count or end <= start:
            return "missing"
        if end - buffer.newest > SILENCE or buffer.oldest - end > SILENCE:
            apart = 1e-9 * max(end - buffer.newest, buffer.oldest - end)
            cause = f"The nearest gyro sample is {apart:.1f} s from the images: the IMU stopped or has another clock"
            self._warn("missing", end, f"{cause}; {_FALLBACK}.")
            return "missing"
        if buffer.oldest - start > MAX_HOLD:
            return "missing"
        if end - buffer.newest > MAX_HOLD:
            cause = (
                f"The gyro is late: its newest sample is {1e-6 * (end - buffer.newest):.0f} ms older than the images"
            )
            self._warn("late", end, f"{cause}; {_FALLBACK} on such frames.")
            return "late"
        rotations, spacings = buffer.rotations(np.array([[start, end]], np.int64), self._fit.bias)
        if spacings[0] > buffer.max_spacing:
            self._warn("gaps", end, f"The gyro has gaps ({1e-6 * spacings[0]:.0f} ms); {_FALLBACK} across them.")
            return "gaps"
        return rotations[0]

    def _judge(self, now: int) -> None:
        """Moves between `learning`, `used` and `contradicts`. Trust is never given without a diagnosis."""
        if self._state != "contradicts" and sum(self._misses) >= _MISSES:
            self._keep_sightings(_MISSES)
            self._distrust()
        elif self._state == "contradicts" and self._misses and self._misses[0] and sum(self._misses) == 1:
            self._keep_sightings(_MISS_WINDOW - 1)
        self._undiagnosed += 1
        if self._state == "contradicts":
            ready = self._streak >= _RETURN_AFTER or (self._rival_streak >= _RETURN_AFTER and self._rival.tested)
        else:
            ready = self._state == "learning" and self._streak >= _TRUST_AFTER
        if not ready and self._undiagnosed < (_TRUST_AFTER if len(self._sightings) < _HISTORY else _DIAGNOSE_EVERY):
            return
        self._undiagnosed = 0
        self._diagnosis = diagnose(self._buffer, self._sightings, self._diagnosis)
        if self._diagnosis.in_degrees or self._is_offset():
            self._distrust()
        elif ready:
            if self._state == "contradicts" and self._streak < _RETURN_AFTER:
                self._adopt_rival(now)
            self._state = "used"
            self._misses.clear()
        if self._state == "contradicts":
            self._explain(now)

    def _is_offset(self) -> bool:
        # A gyro that averages over each of its periods is half a period late by design.
        return abs(self._diagnosis.offset) > _MAX_OFFSET + self._buffer.spacing / 2

    def _keep_sightings(self, count: int) -> None:
        """When a fault begins or ends, the frames from before would blur the diagnosis."""
        self._sightings = deque(list(self._sightings)[-count:], maxlen=_HISTORY)

    def _distrust(self) -> None:
        self._state, self._streak, self._undiagnosed = "contradicts", 0, 0
        self._rival, self._rival_streak = GyroFit(), 0

    def _adopt_rival(self, now: int) -> None:
        self._fit = self._rival
        if self._calibration is not None and not self._fit.admits(self._calibration):
            error = math.degrees(rotation_angle(self._calibration.T @ self._fit.R_body_imu))
            cause = f"The gyro's axes are about {error:.0f} degrees from those in the calibration"
            self._warn("axes", now, f"{cause}; using the axes learnt from the images.")

    def _explain(self, now: int) -> None:
        in_degrees, offset = self._diagnosis
        amount = f"about {1e-6 * abs(offset):.0f} ms {'late' if offset > 0 else 'early'}"
        if in_degrees:
            kind, cause = "unit", "The gyro seems to report deg/s instead of rad/s"
        elif self._is_offset():
            kind, cause = "offset", f"The gyro has a time offset: its stamps are {amount}"
        else:
            hint = f"; its stamps may be {amount}" if offset else ""
            kind, cause = "contradicts", f"The gyro contradicts the images (check its range, axes and mounting{hint})"
        self._warn(kind, now, f"{cause}; {_FALLBACK} until it agrees.")
        # Once a cause is named, the general sentence adds nothing.
        self._last_warned["contradicts"] = now

    def _warn(self, kind: str, now: int, sentence: str) -> None:
        last = self._last_warned.get(kind)
        if last is None or now - last > _WARNING_PAUSE:
            self._warnings.append(sentence)
        self._last_warned[kind] = now


def _numbers(values: ArrayLike, count: int, what: str) -> tuple[float, ...]:
    try:
        return tuple(np.asarray(values, np.float64).reshape(count).tolist())
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {count} numbers") from None
