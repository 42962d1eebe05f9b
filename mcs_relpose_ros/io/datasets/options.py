"""How a recording is to be read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io.calibration import read_rig
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.images import Size


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `open_dataset`."""

    calibration: list[Path]
    hints: Hints
    imu_topic: str | None
    wheel_topic: str | None = None
    oxts_speed: bool = False
    tolerance: float
    rate: float | None
    threads: int

    @property
    def use_imu(self) -> bool:
        return self.imu_topic != ""

    @property
    def use_wheels(self) -> bool:
        return self.wheel_topic != ""

    def load(self, own: list[Path], image_size: Callable[[], Size | None]) -> Rig:
        """The calibration that was given, else the recording's `own`. Only a bag has topics."""
        return read_rig(self.calibration or own, replace(self.hints, topics=(), image_size=image_size))
