"""Motion that no camera saw: what it adds to the pose, and to its uncertainty."""

import math
from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.geometry.poses import exp_se3, inverse, skew
from mcs_relpose_ros.inertial.drift import Drift
from mcs_relpose_ros.sensors.imu import Imu
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import Window

UNSEEN_RATES = np.repeat([2.0, 1.0], 3)
"""How far the linear and angular velocity may be from the last known while nothing is seen, in m/s and rad/s."""
LONGEST = 60.0  # seconds after which the uncertainty says all there is to say
LONGEST_BRIDGE = 10.0  # seconds for which a vehicle may be taken to have kept going, or to follow its IMU
CROWD_PATIENCE = 5.0  # seconds for which a moving object is waited for


@dataclass(frozen=True, eq=False)
class Adrift:
    """The covariance that earlier gaps left in the pose at some place of the world."""

    covariance: np.ndarray
    position: np.ndarray

    def at(self, position: np.ndarray) -> np.ndarray:
        swing = np.eye(6)
        swing[:3, 3:] = skew(self.position - position)
        return swing @ self.covariance @ swing.T


@dataclass(eq=False)
class Gap:
    """From the last frame that was located until the next."""

    stamp: int
    pose: np.ndarray
    twist: np.ndarray
    drift: Drift | None
    """While the IMU carries the pose."""
    crowded: bool
    """Something that moves was covering the view."""
    rolled: np.ndarray | None = None
    """The pose's covariance, while the wheels carry it."""

    def is_crowded(self, stamp: int) -> bool:
        return self.crowded and self.seconds(stamp) < CROWD_PATIENCE

    def seconds(self, stamp: int) -> float:
        return min(1e-9 * (stamp - self.stamp), LONGEST)

    def unaided(self, stamp: int) -> np.ndarray:
        """The covariance of a pose that is held."""
        rates = UNSEEN_RATES + np.repeat(np.linalg.norm(self.twist.reshape(2, 3), axis=1), 3)
        sigmas = rates * self.seconds(stamp)
        sigmas[3:] = np.minimum(sigmas[3:], math.pi)
        return np.diag(sigmas**2)

    def covariance(self, stamp: int) -> np.ndarray:
        if self.rolled is not None:
            return self.rolled
        return self.drift.pose_covariance(self.seconds(stamp)) if self.drift else self.unaided(stamp)

    def is_worth_coasting(self, stamp: int) -> bool:
        """Whether a pose that follows the IMU is still better than one that is held."""
        recent = self.seconds(stamp) < LONGEST_BRIDGE
        return bool(self.drift and recent and self.covariance(stamp)[0, 0] < self.unaided(stamp)[0, 0])

    def bridge(self, stamp: int, twist: np.ndarray, R_old_new: np.ndarray | None) -> np.ndarray:
        """The likeliest motion until `stamp`, given the twist after it and perhaps the gyro's rotation.

        A vehicle that moves alike before and after has kept moving; the less alike, the less is assumed.
        """
        before, after, seconds = self.twist.reshape(2, 3), twist.reshape(2, 3), self.seconds(stamp)
        lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        alike = np.clip((before * after).sum(axis=1) / (lengths + 1e-12), 0, 1) ** 2
        motion = exp_se3((0.5 * (before + after) * alike[:, None]).ravel() * min(seconds, LONGEST_BRIDGE))
        if R_old_new is not None:
            motion[:3, :3] = R_old_new
        return motion


class Gaps:
    """The present gap, if any, and what the earlier ones have left."""

    def __init__(self, window: Window, imu: Imu) -> None:
        self._window, self._imu = window, imu
        self.present: Gap | None = None
        self._adrift: Adrift | None = None

    def widen(self, frame: Frame, crowded: bool, by_imu: bool, rolled: np.ndarray | None) -> Gap:
        """The open frame is lost. It stands where the wheels, with the covariance `rolled`, or the IMU have put it."""
        window, latest = self._window, self._window.latest
        if not self.present:
            if window.links.accelerometer and latest.link:
                window.keep()
                window.adjust(hold_scale=False, iterations=2)
            twist = np.zeros(6) if latest.twist is None else latest.twist.copy()
            self.present = Gap(latest.stamp, latest.pose.copy(), twist, self._imu.drift(), crowded)
        gap = self.present
        gap.rolled = rolled if gap.stamp == latest.stamp else None
        if gap.rolled is None and by_imu and gap.is_worth_coasting(frame.stamp):
            window.links.carry(latest, frame)
        else:
            gap.drift = None
        return gap

    def place(self, frame: Frame) -> None:
        """The lost frame is to begin a window."""
        gap = self.present
        if gap and gap.rolled is not None:
            self._end(gap, frame)  # the wheels have measured all there was to it
        elif gap and not gap.drift:
            frame.pose[:], frame.row.sweep[:] = self._window.latest.pose, gap.twist

    def close(self, last: Frame, frame: Frame) -> None:
        """A frame is located again, from the `last`. If that one was lost too, the way to it can only be guessed."""
        gap, self.present = self.present, None
        if gap is None or gap.stamp == last.stamp:
            return
        if not gap.drift and frame.twist is not None:
            turn = self._imu.reading(gap.stamp, last.stamp).R_old_new
            self._window.transform(gap.pose @ gap.bridge(last.stamp, frame.twist, turn) @ inverse(last.pose))
        self._end(gap, last)

    def covariance(self, position: np.ndarray, stamp: int) -> np.ndarray | None:
        """What all unseen motion adds to a pose."""
        parts = [self._adrift.at(position)] if self._adrift else []
        parts += [self.present.covariance(stamp)] if self.present else []
        return np.sum(parts, axis=0) if parts else None

    def _end(self, gap: Gap, frame: Frame) -> None:
        position, self.present = frame.pose[:3, 3].copy(), None
        earlier = self._adrift.at(position) if self._adrift else 0
        self._adrift = Adrift(gap.covariance(frame.stamp) + earlier, position)
