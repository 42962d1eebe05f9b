"""The IMU's part of the window: its states, their priors, and the links between frames."""

import math
from enum import IntEnum

import numpy as np

from mcs_relpose_ros.geometry import ImuNoise, Rig
from mcs_relpose_ros.inertial.model import GRAVITY, ImuModel
from mcs_relpose_ros.inertial.samples import Samples
from mcs_relpose_ros.window._factor import Factor, Quadratic
from mcs_relpose_ros.window._link import InertialLink
from mcs_relpose_ros.window.sensor import Sensor
from mcs_relpose_ros.window.state import Block, Frame, State

GYRO_BIAS_SIGMA, ACCELEROMETER_BIAS_SIGMA, GRAVITY_SIGMA, SHIFT_SIGMA = 0.02, 0.15, 0.02, 0.03
# Of a calibrated and of a learnt mount, in radians and in metres.
ROTATION_SIGMAS, POSITION_SIGMAS = (math.radians(0.5), math.radians(5.0)), (0.01, 0.2)


class Use(IntEnum):
    NONE, GYRO, BOTH = range(3)


class Links(Sensor):
    """Out of use until `start`; then with the gyro alone, until the accelerometer is admitted."""

    def __init__(self, rig: Rig, state: State, calibrate: bool) -> None:
        self._rig, self._state, self._calibrate = rig, state, calibrate
        self.samples, self.model = Samples(), ImuModel(state.imu, rig.imu_noise or ImuNoise())
        self.own = [state.block(state.imu, name) for name in state.imu.dtype.names or ()]
        self._use = Use.NONE
        self.newest: InertialLink | None = None
        """The last link that was handed out, whose error tells how well the IMU fits."""

    @property
    def active(self) -> bool:
        return self._use > Use.NONE

    @property
    def accelerometer(self) -> bool:
        return self._use is Use.BOTH

    def start(self, mount_given: bool) -> None:
        """Begin from the model's values."""
        sigmas = [GYRO_BIAS_SIGMA, ACCELEROMETER_BIAS_SIGMA, 1e3, ROTATION_SIGMAS[not mount_given]]
        sigmas += [POSITION_SIGMAS[self._rig.imu_position is None], SHIFT_SIGMA]
        self.model.accelerometer_bias[:] = 0
        self._prior = Quadratic(self.own, self._state.values, np.diag(np.repeat(sigmas, 3)[:16] ** -2))
        self._calibrating = self._calibrate or not mount_given
        self._use = Use.GYRO

    def stop(self) -> None:
        self._use = Use.NONE

    def admit_accelerometer(self) -> None:
        self._use = Use.BOTH

    def leave_world(self) -> list[Block]:
        self._use = min(self._use, Use.GYRO)
        return [self.own[2]]

    def blocks(self, frames: list[Frame]) -> list[Block]:
        if not self.active:
            return []
        gyro_bias, accelerometer_bias, gravity, rotation, position, shift = self.own
        blocks = [gyro_bias, rotation, shift] if self._calibrating else [gyro_bias]
        if self.accelerometer:
            blocks += [accelerometer_bias, gravity, *(frame.row.velocity_block for frame in frames)]
            blocks += [position] if self._calibrating else []
        return blocks

    def priors(self) -> list[Factor]:
        if not self.accelerometer:
            return [self._prior] if self.active else []
        length = float(np.linalg.norm(self.model.gravity))
        down = self.model.gravity / (length * GRAVITY_SIGMA)
        excess = (length - GRAVITY) / GRAVITY_SIGMA
        return [self._prior, Quadratic([self.own[2]], self._state.values, np.outer(down, down), excess * down)]

    def factors(self, frames: list[Frame]) -> list[Factor]:
        """The links that end in these frames, as far as their samples are still there."""
        links: list[Factor] = []
        samples, model = self.samples, self.model
        for new in frames if self.active else ():
            if (old := new.link) and samples.seconds(old.stamp) + model.shift > samples.oldest - samples.hold:
                blocks = old.row.pose_block, old.row.velocity_block, new.row.pose_block, new.row.velocity_block
                noises = model.gyro_noise, model.accelerometer_noise if self.accelerometer else 0.0
                times = samples.seconds(old.stamp), samples.seconds(new.stamp)
                self.newest = InertialLink((*blocks, *self.own), samples.table, *times, *noises)
                links.append(self.newest)
        return links

    def release(self, frames: list[Frame], leaving: Frame) -> list[Factor]:
        linked = [frame for frame in frames if frame.link and leaving in (frame, frame.link)]
        factors = self.factors(linked)
        for frame in linked:
            frame.link = None
        return factors

    def walks(self, seconds: float) -> dict[Block, float]:
        noise = self.model.rated
        walks = noise.gyroscope_random_walk, noise.accelerometer_random_walk
        return {block: walk**2 * seconds for block, walk in zip(self.own, walks, strict=False)}

    def carry(self, old: Frame, new: Frame) -> None:
        """Set the new frame's pose and velocity to where the IMU leads from the old one."""
        times = self.samples.seconds(old.stamp), self.samples.seconds(new.stamp)
        new.pose[:], new.row.velocity[:] = self.model.carry(self.samples.table, old.pose, old.row.velocity, *times)
