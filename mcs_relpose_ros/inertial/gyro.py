"""The rotation between two frames from a gyro, which is first fitted to the cameras and then checked against them."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, log_so3, rotation_angle
from mcs_relpose_ros.inertial._preintegration import rotations
from mcs_relpose_ros.inertial.gyro_fit import TURN, GyroFit, better_shift, fit_gyro
from mcs_relpose_ros.inertial.model import ImuModel
from mcs_relpose_ros.inertial.samples import RATES, SILENCE, Samples, roughness, saturated

_TRUST_AFTER, _RETURN_AFTER = 8, 20
"""Frames that must fit the cameras: at the start, and after a contradiction."""
_MISSES, _MISS_WINDOW = 3, 10
"""This many disagreements among this many frames are a contradiction."""
_HISTORY, _REFIT_EVERY, _NOISE_MEMORY = 200, 8, 40
_TOLERANCE, _RELATIVE_TOLERANCE = math.radians(2.0), 0.04
"""How far a working gyro may be from the truth: in rad/s, and as a share of the rate."""
_UNSAMPLED_ACCELERATION = 0.4  # rad/s^2 that a slow gyro may miss between its samples
_ACCELERATION = 5.0  # rad/s^2, for the error of extending the first or last rate
_MAX_BIAS, _MAX_SHIFT, _SCALE_SIGMA = 0.4, 0.32, 0.003
_KNOWN_MOUNT, _TESTED_MOUNT, _WRONG_MOUNT = math.radians(3.0), 0.1, math.radians(5.0)
_VIBRATION = 0.015**2  # variance per second


class GyroReading(NamedTuple):
    state: str
    """`used`, or why not: `missing`, `late`, `gaps`, `learning` or `contradicts`."""
    angle: float = 0.0
    angle_sigma: float = math.pi
    """Radians, as is the angle."""
    R_old_new: np.ndarray | None = None
    """In body axes, where it is good enough to predict tracks."""


class Gyro:
    """Writes its fits into the model, unless the window has taken that over and set `refined`. Stamps are frames'."""

    def __init__(self, samples: Samples, model: ImuModel, rig: Rig) -> None:
        self._samples, self._model, self._given_shift = samples, model, model.shift
        self._R_body_camera, self.R_given = rig.cameras[0].T_body_camera[:3, :3], rig.R_body_imu
        """None once the images have refuted it."""
        self.state, self.refined = "learning", False
        self.faults: dict[str, Fault] = {}
        """Of the `stream`, the `axes`, the `noise` and the `fit`."""
        self._fit: GyroFit | None = None
        self._turns, self._count, self._unfitted = np.zeros(_HISTORY, TURN), 0, 0
        self._misses: deque[bool] = deque(maxlen=_MISS_WINDOW)
        self._scatter = self._excess = 0.0
        self._arrived, self._late_since = False, math.inf
        self.disagreed_at = -1
        """The stamp of the last frame that the gyro did not bear out."""

    @property
    def knows_mount(self) -> bool:
        if self.state != "used" or not self._fit:
            return False
        return self.R_given is not None or bool(self._fit.covariance.trace() < _KNOWN_MOUNT**2)

    def restart(self) -> None:
        """Forget the frames and the samples, as after a clock jump. What was learnt about the gyro stays."""
        self._samples.clear()
        self._count, self.disagreed_at, self._arrived = 0, -1, False

    def between(self, t0: int, t1: int) -> GyroReading:
        """The rotation from the frame at `t0` to the later one at `t1`."""
        rotation = self._integrate(t0, t1)
        if isinstance(rotation, str):
            return GyroReading(rotation)
        if self.state != "used" or not self._fit:
            return GyroReading(self.state)
        model, samples, seconds = self._model, self._samples, 1e-9 * (t1 - t0)
        angle, turned = math.hypot(*rotation.tolist()), self._turned_variance(rotation / seconds)
        held = max(samples.seconds(t1) + model.shift - samples.newest, 0)
        variance = model.gyro_noise * (seconds + seconds**2 / 0.4) + (_SCALE_SIGMA * angle) ** 2
        variance += (_ACCELERATION * held**2 / 2) ** 2
        if not self.refined:
            # The bias is the mean measured rate less the mean seen rate, turned by the uncertain rotation.
            lever = np.cross(self._fit.mean_rate, rotation / (angle or 1)) * seconds
            variance += float(lever @ self._fit.covariance @ lever)
        # A wrong prediction can lose the very tracks that would expose it.
        helps = turned < max(0.4 * angle / seconds, _TOLERANCE) ** 2 and not (self._misses and self._misses[-1])
        return GyroReading("used", angle, math.sqrt(variance), exp_so3(rotation) if helps else None)

    def observe(self, t0: int, t1: int, R_old_new: np.ndarray, sigma: float) -> None:
        """Learn from the body's rotation between two frames as the cameras saw it, good to `sigma` radians an axis."""
        rotation, seconds = self._integrate(t0, t1), 1e-9 * (t1 - t0)
        if isinstance(rotation, str) or seconds > SILENCE or not math.isfinite(sigma):
            return
        seen, variance = log_so3(R_old_new) / seconds, (sigma / seconds) ** 2
        if self._count == _HISTORY:
            self._keep_turns(_HISTORY - _REFIT_EVERY)
        self._turns[self._count] = (self._samples.seconds(t0), self._samples.seconds(t1)), seen, variance
        self._count, self._unfitted = self._count + 1, self._unfitted + 1
        missed = self.state == "used" and not self._check(rotation / seconds, seen, variance, seconds)
        self._misses.append(missed)
        if missed or self.state == "contradicts":
            self.disagreed_at = t1
        if sum(self._misses) >= _MISSES:
            self._keep_turns(_MISS_WINDOW)
            self._misses.clear()
            self.refined = False
            self._refit(t1, search=True)
        elif not self.refined and self._count >= _TRUST_AFTER and (missed or self._unfitted >= _REFIT_EVERY):
            if self.state == "contradicts":
                self._keep_turns(_RETURN_AFTER)
            self._refit(t1, search=self.state != "used" or self._count < 5 * _REFIT_EVERY)

    def _integrate(self, t0: int, t1: int) -> np.ndarray | str:
        """The corrected rotation vector in the body's axes, or the state that says why there is none."""
        samples, model = self._samples, self._model
        self.faults.pop("stream", None)
        if not samples.count or t1 <= t0:
            return "missing"
        start, end = samples.seconds(t0) + model.shift, samples.seconds(t1) + model.shift
        lag = end - samples.newest
        if (apart := max(lag, samples.oldest - end)) > SILENCE:
            self.faults["stream"] = Fault(Kind.IMU_SILENT, amount=apart)
            return "missing"
        if samples.oldest - start > samples.hold:
            return "missing"
        if lag > samples.hold:
            # One late frame is no fault, and a backlog from before the first images may still be on its way.
            self._late_since = min(self._late_since, t1)
            if t1 > self._late_since and (self._arrived or end - samples.oldest > 2 * SILENCE):
                self.faults["stream"] = Fault(Kind.IMU_LATE, amount=1e3 * lag)
            return "late"
        self._arrived, self._late_since = True, math.inf if t1 >= self._late_since else self._late_since
        vectors, spacings = rotations(samples.table, np.array([[start, end]]), model.gyro_bias)
        if spacings[0] > samples.max_spacing:
            self.faults["stream"] = Fault(Kind.IMU_GAPS, amount=1e3 * spacings[0])
            return "gaps"
        return model.R_body_imu @ vectors[0]

    def _check(self, predicted: np.ndarray, seen: np.ndarray, variance: float, seconds: float) -> bool:
        """Whether a working gyro could have measured this rate. If so, its error counts toward the noise."""
        squared, turned = math.hypot(*(predicted - seen).tolist()) ** 2, self._turned_variance(predicted)
        if squared > self._tolerance(math.hypot(*seen.tolist())) ** 2 + 16 * variance + 9 * turned:
            return False
        scatter = max(squared - turned, 0) / 3 * seconds
        self._scatter += (scatter - self._scatter) / _NOISE_MEMORY
        self._excess += (scatter - variance * seconds - self._excess) / _NOISE_MEMORY
        self._set_noise()
        return True

    def _set_noise(self) -> None:
        # A share of the scatter always counts, in case the cameras overstate their own error.
        self._model.gyro_noise = noise = max(self._excess, 0.25 * self._scatter, self._model.least_gyro_noise)
        self.faults.pop("noise", None)
        if noise > _VIBRATION and self._vibrates():
            self.faults["noise"] = Fault(Kind.GYRO_NOISY)

    def _tolerance(self, rate: float | np.ndarray) -> float | np.ndarray:
        return _TOLERANCE + _RELATIVE_TOLERANCE * rate + _UNSAMPLED_ACCELERATION * self._samples.spacing

    def _turned_variance(self, rate: np.ndarray) -> float:
        """The expected squared error that the mount's uncertainty gives a rate in body axes."""
        if self.refined or not self._fit:
            return 0.0
        change, covariance = rate - self._fit.mean_rate, self._fit.covariance
        return float(change @ change * covariance.trace() - change @ covariance @ change)

    def _keep_turns(self, count: int) -> None:
        """When a fault begins or ends, the frames from before would blur the fit."""
        count = min(count, self._count)
        self._turns[:count], self._count = self._turns[self._count - count : self._count].copy(), count

    def _refit(self, now: int, search: bool) -> None:
        """Moves between `learning`, `used` and `contradicts`."""
        turns, model, self._unfitted = self._turns[: self._count], self._model, 0
        shift = better_shift(self._samples, turns, model.shift) if search else model.shift
        if shift > model.shift and turns["interval"][-1, 1] + shift > self._samples.newest + self._samples.hold:
            shift = model.shift  # no frame would ever have its samples in time, and none could correct it
        elif abs(shift - self._given_shift) > _MAX_SHIFT:
            shift = self._given_shift  # a gyro that has stuck fits ever older frames
        fit = fit_gyro(self._samples, turns, shift, self.R_given)
        if fit is None:
            return
        sound = self._is_sound(fit, turns)
        if not sound and self.R_given is not None and (free := fit_gyro(self._samples, turns, shift, None)):
            error, fit = rotation_angle(self.R_given.T @ free.R_body_imu), free
            if sound := self._is_sound(free, turns) and error > _WRONG_MOUNT and _is_tested(free):
                given, found = self._R_body_camera.T @ self.R_given, self._R_body_camera.T @ free.R_body_imu
                kind = Kind.IMU_INVERTED if rotation_angle(given @ found) < 0.3 * error else Kind.GYRO_AXES
                self.faults["axes"], self.R_given = Fault(kind, amount=math.degrees(error)), None
        if not sound:
            self.state, self.disagreed_at = "contradicts", now
            cause = self._cause(fit)
            if cause or self._count >= _RETURN_AFTER - _REFIT_EVERY:
                self.faults["fit"] = Fault(cause) if cause else self.faults.get("fit", Fault(Kind.GYRO_DISAGREES))
        elif self.state != "contradicts" or (self._count >= _RETURN_AFTER - _REFIT_EVERY and self._follows(turns)):
            self.state, self._fit, model.shift = "used", fit, shift
            model.R_body_imu[:], model.gyro_bias[:] = fit.R_body_imu, fit.bias
            self.faults = {part: fault for part, fault in self.faults.items() if part == "axes"}
            seconds = float(np.diff(turns["interval"]).mean())
            self._scatter = float(np.square(fit.residuals).sum()) / (fit.residuals.size - 6) * seconds
            self._excess = self._scatter - float(turns["variance"].mean()) * seconds
            self._set_noise()

    def _is_sound(self, fit: GyroFit, turns: np.ndarray) -> bool:
        rate, variance = np.linalg.norm(turns["rate"], axis=1).mean(), turns["variance"].mean()
        errors = np.square(fit.residuals).sum(axis=1)
        fits = np.mean(errors > self._tolerance(rate) ** 2 + 16 * variance) < 0.1
        return bool(fits and abs(fit.gain - 1) < 0.2 and not fit.mirrored and np.linalg.norm(fit.bias) < _MAX_BIAS)

    def _follows(self, turns: np.ndarray) -> bool:
        """Whether the rate has changed enough to show it. Until then a stuck gyro fits as well."""
        return bool(turns["rate"].var(axis=0).sum() > _TOLERANCE**2)

    def _recent(self) -> np.ndarray:
        return self._samples.between(self._samples.newest - SILENCE, math.inf)[:, RATES]

    def _vibrates(self) -> bool:
        return self._samples.spacing < 0.025 and roughness(self._recent(), self._samples.spacing) > _VIBRATION

    def _cause(self, fit: GyroFit) -> Kind | None:
        if 20 < fit.gain < 100 or (fit.gain == 1 and np.linalg.norm(fit.bias) > 10 * _MAX_BIAS):
            return Kind.GYRO_DEGREES
        if saturated(self._recent(), _TOLERANCE):
            return Kind.GYRO_SATURATED
        if fit.mirrored:
            return Kind.GYRO_MIRRORED
        return Kind.GYRO_SHAKEN if self._vibrates() else None


def _is_tested(fit: GyroFit) -> bool:
    return bool(np.linalg.eigvalsh(fit.covariance)[0] < _TESTED_MOUNT**2)
