"""Synchronized images and IMU samples in, one estimate out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.faults import Kind
from mcs_relpose_ros.frontend.checks import check_images
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import checked_pose, finite_array
from mcs_relpose_ros.geometry.poses import between, inverse, quaternion_to_rotation, skew, turned
from mcs_relpose_ros.inertial.samples import as_numbers, as_reading
from mcs_relpose_ros.odometry.checks import check_rig
from mcs_relpose_ros.odometry.continuous import Continuous
from mcs_relpose_ros.odometry.estimate import Estimate, Features
from mcs_relpose_ros.odometry.extrapolator import Extrapolator
from mcs_relpose_ros.odometry.reckoning import Reckoning
from mcs_relpose_ros.odometry.settings import Settings

MAX_DELAY = 1.0  # seconds between a frame's stamp and an image's own
MAX_SPEED = 1e3  # of wheels, in any unit


class Odometry:
    """The rig's metric motion, frame by frame. Stamps are nanoseconds. Call it from one thread at a time.

    `masks` has, for each camera, None or an 8-bit image that is 0 where nothing is to be tracked.
    """

    def __init__(
        self, rig: Rig, settings: Settings | None = None, masks: Sequence[np.ndarray | None] | None = None
    ) -> None:
        self._settings = settings = settings or Settings()
        self._reckoning = self._on(rig, masks, None)
        self._odom = Continuous() if settings.continuous else None
        self._estimate: Estimate | None = None
        self._reckoned = self._published = np.eye(4)  # the last pose before the correction, and after it
        self._correction: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def add_gyro(self, stamp: int, rate: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Give an IMU sample in rad/s and m/s^2. Samples that cover a frame must come before it."""
        if self._settings.use_imu:
            reading, force = as_reading(rate, "a gyro rate"), as_reading(acceleration, "an acceleration")
            if reading:
                self._reckoning.learnt.instruments.links.samples.add_rate(int(stamp), reading, force)
            else:
                self._reckoning.dropped.add(Kind.BAD_RATES)

    def add_orientation(self, stamp: int, quaternion: ArrayLike) -> None:
        """Give the orientation (x, y, z, w) of an IMU that has no angular velocity."""
        if self._settings.use_imu:
            numbers = as_numbers(quaternion, 4, "an orientation")
            if 0.5 < math.hypot(*numbers) < 2:
                self._reckoning.learnt.instruments.links.samples.add_attitude(
                    int(stamp), quaternion_to_rotation(numbers)
                )
            else:
                self._reckoning.dropped.add(Kind.BAD_ORIENTATIONS)

    def add_wheels(self, stamp: int, speed: float, yaw_rate: float | None = None, lateral: float | None = None) -> None:
        """Give the wheels' forward speed, and what else they measure: m/s and rad/s in their frame, x forward, z up.

        Samples that cover a frame must come before it.
        """
        if self._settings.use_wheels:
            numbers = as_numbers([speed, yaw_rate or 0, lateral or 0], 3, "a wheel sample")
            if math.hypot(*numbers) < MAX_SPEED:
                self._reckoning.learnt.wheels.add(
                    int(stamp), numbers[0], None if yaw_rate is None else numbers[1], numbers[2]
                )
            else:
                self._reckoning.dropped.add(Kind.BAD_WHEELS)

    def process(
        self, stamp: int, images: Sequence[np.ndarray | None], stamps: Sequence[int | None] | None = None
    ) -> Estimate:
        """Estimate the pose at `stamp` from an 8-bit grey image per camera, or None where one is missing.

        `stamps` are the images' own, for cameras that do not expose together.
        """
        stamp = int(stamp)
        check_images(self._rig, images, "image")
        if self._estimate and stamp <= self._estimate.stamp:
            raise InputError(f"stamps must increase, but {stamp} follows {self._estimate.stamp}")
        reckoned, step, _ = self._reckoning.process(stamp, images, self._delays(stamp, stamps))
        self._reckoned = reckoned.T_odom_body
        estimate = self._odom.add(reckoned, step) if self._odom else reckoned
        self._estimate = self._corrected(estimate, reckoned) if self._correction else estimate
        self._published = self._estimate.T_odom_body
        return self._estimate

    def set_pose(self, T_map_body: ArrayLike, covariance: ArrayLike | None = None) -> None:
        """Say where the body was at the last frame. A `continuous` odom frame does not move."""
        doubt = np.zeros((6, 6)) if covariance is None else finite_array(covariance, "a pose's covariance", (6, 6))
        self._correction = checked_pose(T_map_body, "the initial pose") @ inverse(self._reckoned), doubt, self._reckoned

    def catch_up(self) -> None:
        """Let a `continuous` pose jump to the best one that the steps give, as while nobody is shown it yet."""
        if self._odom:
            self._odom.catch_up(self._reckoned)

    def features(self) -> list[Features]:
        """Each camera's correspondences in the latest frame."""
        return self._reckoning.features()

    def landmarks(self) -> np.ndarray:
        """(n, 3) points in the odom frame: the landmarks last in sight that are triangulated and have stood still."""
        return self._reckoning.landmarks() @ self._published[:3, :3].T + self._published[:3, 3]

    def faults(self) -> tuple[str, ...]:
        """A sentence for each fault of a sensor or of the calibration that holds now."""
        return tuple(fault.sentence for fault in self._reckoning.faults)

    def extrapolator(self) -> Extrapolator | None:
        """Carries the last estimate forward with later IMU samples. None while the accelerometer is not in use."""
        return self._reckoning.extrapolator(self._estimate) if self._estimate else None

    def refined_rig(self) -> Rig:
        """The calibration as it is estimated now, in the same body frame."""
        return self._reckoning.refined_rig()

    def restart(self, rig: Rig | None = None, masks: Sequence[np.ndarray | None] | None = None) -> None:
        """Forget tracks, stamps and samples but keep the pose, as after a jump of the clock.

        Given another `rig` on the same body, with its masks, all that was learnt about the sensors goes too.
        """
        if rig is None:
            self._reckoning.restart(from_origin=False)
        else:
            earlier, self._reckoning = self._reckoning, self._on(rig, masks, self._reckoning)
            earlier.learnt.tracker.close()
        self._estimate = None

    def reset(self) -> None:
        """Restart with the pose at the origin."""
        self._reckoning.restart(from_origin=True)
        self._odom, self._estimate, self._correction = self._odom and Continuous(), None, None
        self._reckoned = self._published = np.eye(4)

    def close(self) -> None:
        """End the worker threads."""
        self._reckoning.learnt.tracker.close()

    def _on(self, rig: Rig, masks: Sequence[np.ndarray | None] | None, earlier: Reckoning | None) -> Reckoning:
        masks, readout = [None] * len(rig) if masks is None else masks, self._settings.readout
        check_rig(rig, self._settings)
        check_images(rig, masks, "mask")
        self._rig = (
            replace(rig, cameras=[replace(camera, readout=readout) for camera in rig.cameras]) if readout else rig
        )
        return Reckoning(self._rig, self._settings, masks, earlier)

    def _corrected(self, estimate: Estimate, reckoned: Estimate) -> Estimate:
        assert self._correction
        T_map_odom, doubt, then = self._correction
        pose, swing = T_map_odom @ reckoned.T_odom_body, np.eye(6)
        swing[:3, 3:] = skew((T_map_odom @ then)[:3, 3] - pose[:3, 3])
        covariance = turned(T_map_odom, reckoned.pose_covariance) + swing @ doubt @ swing.T
        estimate = replace(estimate, T_map_body=pose, map_covariance=covariance)
        if self._odom:
            return estimate
        return replace(
            estimate, T_odom_body=pose, pose_covariance=covariance, T_previous_body=between(self._published, pose)
        )

    def _delays(self, stamp: int, stamps: Sequence[int | None] | None) -> np.ndarray:
        if stamps is None:
            return np.zeros(len(self._rig))
        if len(stamps) != len(self._rig):
            raise InputError(f"got {len(stamps)} stamps for {len(self._rig)} cameras")
        delays = [0.0 if own is None else 1e-9 * (int(own) - stamp) for own in stamps]
        if max(map(abs, delays)) > MAX_DELAY:
            raise InputError(
                f"an image's stamp is {max(delays, key=abs):g} s from its frame's; the limit is {MAX_DELAY:g} s"
            )
        return np.array(delays)
