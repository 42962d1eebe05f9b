"""The wheels in one window: they are tested against each located step, and give its length when they pass."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.geometry.poses import exp_so3, log_se3, log_so3, make_pose
from mcs_relpose_ros.inertial.gyro import GyroReading
from mcs_relpose_ros.sensors.wheel_samples import WheelSamples
from mcs_relpose_ros.window.odometer import Leg, Odometer
from mcs_relpose_ros.window.scale import Scale
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import Window

SHARE, SPEED = 0.01, 0.005  # standard deviations of a length: over itself, and in m/s
TURN_SHARE, TURN_RATE = 0.05, 0.02  # of a turn: over itself, and in rad/s
SLIP_SHARE, SLIP_SPEED = 0.08, 0.04  # a difference from the cameras beyond both of these is no noise
JERK = 0.05  # seconds by which the wheels' clock may be off, unknown to us
MEMORY, RETURN_AFTER = 2.0, 0.5  # seconds over which a disagreement is described, and of agreement that ends it
NAMED_AFTER = 0.25  # seconds
LARGE_GAIN = 0.1
ANY_RATE = 0.4  # rad/s, where nothing measures the turn
PIECE = 100_000_000  # nanoseconds for which the way is taken for an arc


@dataclass(eq=False)
class _Rolled:
    """Dead reckoning since a located frame, which goes on from where it was asked for last."""

    start: int
    end: int
    pose: np.ndarray
    sigma: float = 0.0
    turn_sigma: float = 0.0
    last: tuple[np.ndarray, bool] = (np.zeros(6), False)
    """The twist of the last piece, and whether the gyro gave its turn."""


class Wheels:
    def __init__(self, samples: WheelSamples, odometer: Odometer, window: Window, scale: Scale) -> None:
        self._samples, self._odometer, self._window, self._scale = samples, odometer, window, scale
        self._start: Frame | None = None  # the keyframe since which every step has passed
        self._way = np.zeros(3)  # since then, in the world
        self._lengths: deque[tuple[int, float, float]] = deque()  # of the steps that failed: stamp, seen and reported
        self._failed_at: int | None = None
        self._silent, self._gave_scale, self._sighted_way = False, False, np.zeros(3)
        self._rolled = _Rolled(-1, -1, np.eye(4))
        self.in_use = False
        """Whether they measured the latest step."""

    @property
    def faults(self) -> list[Fault]:
        if self._silent:
            return [Fault(Kind.WHEELS_SILENT)]
        if self._lengths and 1e-9 * (self._lengths[-1][0] - self._lengths[0][0]) >= NAMED_AFTER:
            ratio = self._steady_ratio()
            if ratio is None or abs(ratio) < 0.05:
                return [Fault(Kind.WHEELS_SLIP)]
            return [Fault(Kind.WHEELS_SIGN) if ratio < 0 else Fault(Kind.WHEELS_UNIT, amount=ratio)]
        if abs(math.log(self._odometer.gain)) > LARGE_GAIN:
            return [Fault(Kind.WHEELS_UNIT, amount=1 / self._odometer.gain)]
        return []

    def motion(self, start: int, end: int, gyro: Callable[[int, int], GyroReading]) -> np.ndarray | None:
        """The body's between two stamps, with the gyro's turn if it has one. None unless trusted wheels cover it."""
        axes, point = self._samples.axes, self._odometer.point
        if axes is None or not len(self._samples) or self._failed_at is not None:
            return None
        if self._rolled.start != start:
            self._rolled = _Rolled(start, start, np.eye(4))
        rolled = self._rolled
        while rolled.end < end:
            until = end if end - rolled.end < 2 * PIECE else rolled.end + PIECE
            if (sums := self._sums(rolled.end, until)) is None:
                return None
            seconds, reading = 1e-9 * (until - rolled.end), gyro(rolled.end, until)
            if (R := reading.R_old_new) is None:
                R = exp_so3(axes[:, 2] * sums[2])
                rolled.turn_sigma += (
                    TURN_SHARE * abs(sums[2]) + (TURN_RATE if self._samples.has_yaw else ANY_RATE) * seconds
                )
            rolled.turn_sigma += 0.1 * TURN_RATE * seconds
            way = self._chord(sums, R, axes)
            length = math.hypot(*way.tolist())
            rolled.sigma += (3 * SHARE + min(rolled.turn_sigma, 1)) * length + 3 * SPEED * seconds
            rolled.pose, rolled.end = rolled.pose @ make_pose(R, way + point - R @ point), until
            rolled.last = log_se3(make_pose(R, way + point - R @ point), seconds), reading.R_old_new is not None
        return rolled.pose

    def covariance(self) -> np.ndarray:
        """Of the last `motion`."""
        return np.diag(np.repeat([self._rolled.sigma, min(self._rolled.turn_sigma, math.pi)], 3) ** 2)

    def twist(self) -> tuple[np.ndarray, np.ndarray]:
        """At the end of the last `motion`, with its covariance."""
        twist, by_gyro = self._rolled.last
        speed, rate = np.linalg.norm(twist.reshape(2, 3), axis=1)
        spin = TURN_SHARE * rate + TURN_RATE if by_gyro or self._samples.has_yaw else ANY_RATE
        return twist, np.diag(np.repeat([3 * (SHARE * speed + SPEED), spin], 3) ** 2)

    def observe(self, last: Frame, frame: Frame, sigma: float | None) -> None:
        """Test a located step, whose length is good to `sigma`, or of no use as a test if that is None."""
        if not len(self._samples):
            return
        odometer, scale, keyframe = self._odometer, self._scale, self._window.keyframes[-1]
        sums, self.in_use = self._sums(last.stamp, frame.stamp), False
        self._silent = sums is None
        if last is keyframe:
            self._start, self._way = keyframe, np.zeros(3)
        seen, R = odometer.way(last.pose, frame.pose) @ last.pose[:3, :3], last.pose[:3, :3].T @ frame.pose[:3, :3]
        if sums is None or (axes := self._axes(seen, sums)) is None:
            self._start = None
            return
        way, seconds = self._chord(sums, R, axes), frame.seconds_since(last)
        length, seen_length = math.hypot(*way.tolist()), math.hypot(*seen.tolist())
        if not self._passes(frame, seen, way, self._allowance(last, frame, length), sigma):
            self._start = None
            return
        if not scale.metric and min(length - 3 * SPEED * seconds, seen_length) > 0:
            scale.adopt_length(length / seen_length, odometer)
            self._gave_scale = True
        self.in_use = scale.metric
        self._way += last.pose[:3, :3] @ way / odometer.gain
        if self._start is keyframe and scale.metric:
            self._add_leg(keyframe, frame)

    def _passes(self, frame: Frame, seen: np.ndarray, way: np.ndarray, allowed: float, sigma: float | None) -> bool:
        length, seen_length = math.hypot(*way.tolist()), math.hypot(*seen.tolist())
        along = float(seen @ way)
        if self._scale.metric and sigma is not None and not self._scale.follows(self._odometer):
            # The direction is known less well than the length: the wheels' frame may be turned, and tyres creep.
            apart = max(abs(length - seen_length), math.hypot(*(seen - way).tolist()) - 0.3 * length)
            failed = apart > allowed + 3 * (sigma + min(self._scale.sigma, 0.1) * seen_length)
        else:
            # Without a scale the cameras still show the direction, and whether the rig moves at all.
            failed = length > allowed and along <= 0
        lengths = self._lengths
        if failed:
            self._failed_at = frame.stamp
            lengths.append((frame.stamp, seen_length, math.copysign(length, along)))
            while 1e-9 * (frame.stamp - lengths[0][0]) > 2 * MEMORY:
                lengths.popleft()
            self._yield_if_alone()
        elif self._failed_at is not None and 1e-9 * (frame.stamp - self._failed_at) > RETURN_AFTER:
            telling = length > allowed or self._steady_ratio() is None  # standing, even a wrong sign agrees
            if telling:
                self._failed_at = None
                lengths.clear()
        return self._failed_at is None

    def _yield_if_alone(self) -> None:
        """Cameras that had their scale from the wheels cannot outvote them for long: they slipped back then."""
        ratio = self._steady_ratio()
        if (
            self._gave_scale
            and ratio
            and ratio > 0.05
            and 1e-9 * (self._lengths[-1][0] - self._lengths[0][0]) > 1.9 * MEMORY
        ):
            self._scale.forget()
            self._failed_at = None
            self._lengths.clear()

    def _steady_ratio(self) -> float | None:
        """Of the reported lengths over the seen ones, if a disagreement has lasted and kept one."""
        if not self._lengths or 1e-9 * (self._lengths[-1][0] - self._lengths[0][0]) < 0.5 * MEMORY:
            return None
        _, seen, reported = np.array(self._lengths, float).T
        ratio = reported.sum() / (seen.sum() + 1e-9)
        steady = seen.sum() > 0 and np.abs(reported - ratio * seen).sum() < 0.1 * np.abs(reported).sum()
        return float(ratio) if steady else None

    def _allowance(self, last: Frame, frame: Frame, length: float) -> float:
        speeds = [self._speed(stamp) for stamp in (last.stamp, frame.stamp)]
        return SLIP_SHARE * length + SLIP_SPEED * frame.seconds_since(last) + JERK * abs(speeds[1] - speeds[0])

    def _add_leg(self, keyframe: Frame, frame: Frame) -> None:
        metres, seconds = math.hypot(*self._way.tolist()), frame.seconds_since(keyframe)
        sigma, change = SHARE * metres + SPEED * seconds, self._speed(frame.stamp) - self._speed(keyframe.stamp)
        if metres > 3 * sigma:
            # A change of speed that is within the noise shows nothing of the clock.
            by_shift = change * (abs(change) > 0.1 + 5 * SHARE * metres / seconds)
            self._odometer.legs[frame] = Leg(keyframe, metres, sigma, by_shift, self._odometer.shift)

    def _sums(self, start: int, end: int) -> np.ndarray | None:
        return self._samples.integral(start, end, self._odometer.shift)

    def _speed(self, stamp: int) -> float:
        sums = self._sums(stamp - 5 * 10**7, stamp + 5 * 10**7)
        return 0.0 if sums is None else 10 * math.hypot(sums[0], sums[1])

    def _chord(self, sums: np.ndarray, R_old_new: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """The wheels' way along an arc, in the old body's axes."""
        half = 0.5 * log_so3(R_old_new)
        shortened = float(np.sinc(math.hypot(*half.tolist()) / math.pi))
        return exp_so3(half) @ axes[:, :2] @ sums[:2] * (self._odometer.gain * shortened)

    def _axes(self, seen: np.ndarray, sums: np.ndarray) -> np.ndarray | None:
        """Without a frame for the wheels, forward is where the rig goes, and up is the cameras' own."""
        if self._samples.axes is None:
            self._sighted_way += np.sign(sums[0]) * seen
            if np.linalg.norm(self._sighted_way) * self._window.landmarks.typical_inverse_range > 0.02:
                forward = self._sighted_way / np.linalg.norm(self._sighted_way)
                left = np.cross(-self._window.calibration.rotations[:, :, 1].sum(axis=0), forward)
                left /= np.linalg.norm(left) + 1e-12
                self._samples.axes = np.column_stack([forward, left, np.cross(forward, left)])
        return self._samples.axes
