"""What a gyro on a path would report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import finite_array
from mcs_relpose_ros.geometry.poses import exp_so3
from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.simulation.paths import Path

_R_BODY_UNKNOWN = exp_so3((0.9, -1.7, 0.6))
"""How the gyro is mounted when the rig does not say."""
_CHUNK = 256


@dataclass(frozen=True, kw_only=True)
class GyroModel:
    """The defaults are those of a small drone's MEMS gyro."""

    rate: float = 200.0
    """Hz."""
    noise_density: float = 1.7e-4
    """rad/s/sqrt(Hz)."""
    bias: tuple[float, float, float] = (-0.002, 0.021, 0.077)
    """rad/s at the start."""
    bias_walk: float = 2e-5
    """rad/s/sqrt(s)."""

    def __post_init__(self) -> None:
        finite_array(self.bias, "the gyro's bias", (3,))
        if not (0 < self.rate < math.inf and 0 <= self.noise_density < math.inf and 0 <= self.bias_walk < math.inf):
            raise InputError("the gyro's rate must be positive, and its noise and bias walk not negative")

    def samples(self, rig: Rig, path: Path, start: int, seed: int = 0) -> Iterator[Gyro]:
        """Rates in the IMU's axes and on its clock, for a path that starts at the camera stamp `start`."""
        R_body_imu = rig.R_body_imu
        if R_body_imu is None:
            R_body_imu = np.eye(3) if rig.body == "imu" else _R_BODY_UNKNOWN
        rng, bias = np.random.default_rng([seed, 4]), np.array(self.bias, float)
        count = math.ceil(path.duration * self.rate) + 1
        for first in range(0, count, _CHUNK):
            times = np.arange(first, min(first + _CHUNK, count)) / self.rate
            biases = bias + np.cumsum(rng.normal(0, self.bias_walk / self.rate**0.5, (len(times), 3)), axis=0)
            rates = rng.normal(path.rates(times) @ R_body_imu + biases, self.noise_density * self.rate**0.5)
            bias = biases[-1]
            for time, rate in zip(times.tolist(), rates, strict=True):
                yield Gyro(start + round(1e9 * (time + rig.imu_time_shift)), rate)
