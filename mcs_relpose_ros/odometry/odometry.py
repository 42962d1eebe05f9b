"""Synchronized images and IMU samples in, one estimate out."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.faults import Kind
from mcs_relpose_ros.frontend.checks import check_images
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import checked_pose, finite_array
from mcs_relpose_ros.geometry.poses import quaternion_to_rotation
from mcs_relpose_ros.inertial.samples import as_numbers, as_reading
from mcs_relpose_ros.mapping.journal import History
from mcs_relpose_ros.mapping.mapper import Options
from mcs_relpose_ros.mapping.outline import MapStatus, Outline
from mcs_relpose_ros.mapping.session import Session
from mcs_relpose_ros.odometry.checks import check_rig
from mcs_relpose_ros.odometry.correcting import Correcting, as_odom
from mcs_relpose_ros.odometry.reckoning import Reckoning
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.reporting.continuous import Continuous
from mcs_relpose_ros.reporting.estimate import Estimate, Features
from mcs_relpose_ros.reporting.extrapolator import Extrapolator

MAX_DELAY = 1.0  # seconds between a frame's stamp and an image's own
MAX_SPEED = 1e3  # of wheels, in any unit
MAX_VARIANCE = 1e6  # of an initial pose


class Odometry:
    """The rig's metric motion, frame by frame. Stamps are nanoseconds. Call it from one thread at a time.

    `masks` has, for each camera, None or an 8-bit image that is 0 where nothing is to be tracked. `map` is a stored
    map to find the rig in. With `background`, the map works in a thread of its own, and the methods with `map` in their
    names may be called from any thread. With `history`, every frame is remembered for `map_history`.
    """

    def __init__(
        self,
        rig: Rig,
        settings: Settings | None = None,
        masks: Sequence[np.ndarray | None] | None = None,
        *,
        map: str | os.PathLike[str] | None = None,
        background: bool = False,
        history: bool = False,
    ) -> None:
        self._settings = settings = settings or Settings()
        self._reckoning = self._on(rig, masks, None)
        self._odom = Continuous() if settings.continuous else None
        self._estimate: Estimate | None = None
        self._reckoned = self._published = np.eye(4)  # the last pose before the correction, and after it
        options = Options(settings.mapping, 1e6 * settings.map_memory, settings.seed)
        self._map = Session(self._rig, self._reckoning.learnt.tracker.grids, options, background, history)
        self._correcting = Correcting(self._map)
        if map is not None:
            try:
                self.load_map(map)
            except InputError:
                self.close()
                raise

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
        delays = self._delays(stamp, stamps)
        with self._map.worker.held_back():
            reckoned, step, keyframe = self._reckoning.process(stamp, images, delays, self._map.demand)
            estimate = self._odom.add(reckoned, step) if self._odom else reckoned
            if changes := self._correcting.add(reckoned, step, keyframe, self._reckoning.floor_normal):
                estimate = replace(estimate, **changes)
                estimate = estimate if self._odom or "T_map_body" not in changes else as_odom(estimate, self._published)
        self._estimate, self._reckoned, self._published = estimate, reckoned.T_odom_body, estimate.T_odom_body
        return estimate

    def set_pose(self, T_map_body: ArrayLike, covariance: ArrayLike | None = None) -> None:
        """Say where the body was at the last frame. A `continuous` odom frame does not move.

        In a stored map this is a hint, which the images may overrule.
        """
        doubt = np.zeros((6, 6)) if covariance is None else finite_array(covariance, "a pose's covariance", (6, 6))
        values, axes = np.linalg.eigh(0.5 * (doubt + doubt.T))
        if values[0] < -1e-6 * max(values[-1], 1e-3):
            raise InputError("a pose's covariance must not have a negative variance in any direction")
        doubt = axes * values.clip(0, MAX_VARIANCE) @ axes.T
        self._correcting.set_pose(checked_pose(T_map_body, "the initial pose"), doubt)

    def load_map(self, path: str | os.PathLike[str]) -> None:
        """Replace the map by a stored one, and search for the rig in it. If the file is refused, nothing changes."""
        self._map.load(Path(path))

    def save_map(self, path: str | os.PathLike[str]) -> None:
        """Write the map whole or not at all. It replaces no file but another map, and never one that was loaded."""
        self._map.save(Path(path))

    def map_status(self) -> MapStatus:
        """It never waits. Its `str` is a sentence for the user."""
        return self._map.status()

    def map_outline(self, max_points: int = 50_000) -> Outline:
        """The map's keyframes, loops and points, for drawing."""
        return self._map.outline(max_points)

    def map_history(self) -> History:
        """Every frame's pose in the map as it is known now, and the loops, since the last `reset` or `load_map`."""
        return self._map.history()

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
            self._map.check(rig)
            earlier, self._reckoning = self._reckoning, self._on(rig, masks, self._reckoning)
            earlier.learnt.tracker.close()
        self._map.restart(self._rig, self._reckoning.learnt.tracker.grids)
        self._estimate = None

    def reset(self) -> None:
        """Restart with the pose at the origin. A map stays, and the rig is searched for in it."""
        self._reckoning.restart(from_origin=True)
        self._map.reset()
        self._odom, self._estimate = self._odom and Continuous(), None
        self._reckoned = self._published = np.eye(4)
        self._correcting = Correcting(self._map)

    def close(self) -> None:
        """End the worker threads. The map can still be saved."""
        self._reckoning.learnt.tracker.close()
        self._map.worker.close()

    def _on(self, rig: Rig, masks: Sequence[np.ndarray | None] | None, earlier: Reckoning | None) -> Reckoning:
        masks, readout = [None] * len(rig) if masks is None else masks, self._settings.readout
        check_rig(rig, self._settings)
        check_images(rig, masks, "mask")
        self._rig = (
            replace(rig, cameras=[replace(camera, readout=readout) for camera in rig.cameras]) if readout else rig
        )
        return Reckoning(self._rig, self._settings, masks, earlier)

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
