"""What the wheels of a vehicle on a path would report."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import checked_pose, finite_array
from mcs_relpose_ros.io.dataset import Wheels
from mcs_relpose_ros.simulation.paths import Path

_DRIVES = ("differential", "ackermann", "holonomic")
_STANDING = 1e-3
"""m/s and rad/s. Below this no encoder ticks, so the report is exactly zero."""


@dataclass(frozen=True, kw_only=True, eq=False)
class WheelModel:
    """Wheel odometry. Its errors are on top of what the rig says of the wheels, and the rig does not give them away."""

    drive: str = "differential"
    """`differential` reports the speed and the yaw rate, `ackermann` the speed alone, `holonomic` also the lateral."""
    rate: float = 50.0
    """Hz."""
    scale_error: float = 0.0
    """0.03 reports 3 % too much, of the yaw rate too, as wheels do that are smaller than their driver thinks."""
    noise: float = 0.01
    """m/s in each sample."""
    yaw_rate_noise: float = 0.01
    """rad/s in each sample."""
    time_offset: float = 0.0
    """Seconds by which the stamps are late."""
    T_body_wheels: np.ndarray | None = None
    """Where the wheels truly are, if that is not where the rig says."""
    slips: Sequence[tuple[float, float, float]] = ()
    """From, until, and the m/s that are reported on top: positive for wheels that spin, negative for a skid."""
    dropouts: Sequence[tuple[float, float]] = ()
    """From and until when nothing is sent. Times are seconds along the path."""

    def __post_init__(self) -> None:
        if self.drive not in _DRIVES:
            raise InputError(f"the drive must be one of {', '.join(_DRIVES)}, not {self.drive!r}")
        if not (0 < self.rate < math.inf and 0 <= self.noise < math.inf and 0 <= self.yaw_rate_noise < math.inf):
            raise InputError("the wheels' rate must be positive, and their noises not negative")
        finite_array((self.scale_error, self.time_offset), "the wheels' scale error and time offset")
        for slip in self.slips:
            finite_array(slip, "a slip", (3,))
        for dropout in self.dropouts:
            finite_array(dropout, "a dropout", (2,))
        if self.T_body_wheels is not None:
            object.__setattr__(self, "T_body_wheels", checked_pose(self.T_body_wheels, "T_body_wheels"))

    def samples(self, rig: Rig, path: Path, start: int, seed: int = 0, *, beyond: float = 0.0) -> Iterator[Wheels]:
        """Samples on the wheels' clock, for a path that starts at the camera stamp `start`.

        They go on for `beyond` seconds after the path's end.
        """
        T = next(T for T in (self.T_body_wheels, rig.T_body_wheels, path.T_body_vehicle) if T is not None)
        times = np.arange(math.ceil((path.duration + beyond) * self.rate) + 1) / self.rate
        twists = np.column_stack([path.velocities(times, T[:3, 3]) @ T[:3, :2], path.rates(times) @ T[:3, 2]])
        for first, last, excess in self.slips:
            twists[(first <= times) & (times < last), 0] += excess
        measured = slice(None) if self.drive == "holonomic" else slice(0, None, 2)
        rolling = np.abs(twists[:, measured]).max(axis=1) > _STANDING
        spreads = self.noise, self.noise, self.yaw_rate_noise
        twists = np.random.default_rng([seed, 8]).normal(twists * (1 + self.scale_error) / rig.wheel_scale, spreads)
        twists[~rolling] = 0.0
        for time, (speed, lateral, yaw_rate) in zip(times.tolist(), twists.tolist(), strict=True):
            if not any(first <= time < last for first, last in self.dropouts):
                yield Wheels(
                    start + round(1e9 * (time + rig.wheel_time_shift + self.time_offset)),
                    speed,
                    None if self.drive == "ackermann" else yaw_rate,
                    lateral if self.drive == "holonomic" else None,
                )
