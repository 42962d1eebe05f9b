"""Lengths that another sensor has measured between frames: the wheels, or a camera over the ground."""

import math
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.window._factor import Factor, Quadratic
from mcs_relpose_ros.window.sensor import Sensor
from mcs_relpose_ros.window.state import Frame, State

LOSS_WIDTH = 2.0  # standard deviations


class Leg(NamedTuple):
    """The straight distance that the odometer's point has covered since a keyframe."""

    start: Frame
    metres: float
    """Before the gain."""
    sigma: float
    by_shift: float = 0.0
    """The derivative of the length by the odometer's clock."""
    shift: float = 0.0
    """With which it was measured."""


class Odometer(Sensor):
    """Only the length counts: the cameras know the turn and the direction better than wheels do."""

    def __init__(self, state: State, index: int, point: np.ndarray) -> None:
        self._state, self.point, self._record = state, point, state.odometers[index : index + 1]
        self.index, self.own = index, [state.block(self._record, name) for name in ("gain", "shift")]
        self.legs: dict[Frame, Leg] = {}
        """By the frame in which each ends."""

    @property
    def gain(self) -> float:
        return math.exp(self._record["gain"].item())

    @property
    def shift(self) -> float:
        return self._record["shift"].item()

    def way(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Of its point between two poses of the body, in the world."""
        return (new[:3, :3] - old[:3, :3]) @ self.point + new[:3, 3] - old[:3, 3]

    def ratio(self, frames: list[Frame]) -> float | None:
        """Of its lengths between these frames, over the window's."""
        measured = seen = 0.0
        for end, leg in self.legs.items():
            if end in frames and leg.start in frames:
                weight = leg.metres / leg.sigma**2
                measured += weight * leg.metres
                seen += weight * float(np.linalg.norm(self.way(leg.start.pose, end.pose)))
        return self.gain * measured / seen if seen else None

    def factors(self, frames: list[Frame]) -> list[Factor]:
        if not self.legs:
            return []
        self.legs = {end: leg for end, leg in self.legs.items() if end in frames and leg.start in frames}
        return [self._factor(end, leg) for end, leg in self.legs.items()]

    def release(self, frames: list[Frame], leaving: Frame) -> list[Factor]:
        ends = [end for end, leg in self.legs.items() if leaving in (end, leg.start) and {end, leg.start} <= {*frames}]
        return [self._factor(end, self.legs.pop(end)) for end in ends]

    def _factor(self, end: Frame, leg: Leg) -> Quadratic:
        """Along a fixed direction the length is linear in the positions, so one linearisation serves a problem."""
        way, gain = self.way(leg.start.pose, end.pose), self.gain
        length = math.hypot(*way.tolist())
        measured = gain * (leg.metres + leg.by_shift * (self.shift - leg.shift))
        row = np.zeros(14)
        row[6:9] = way / (length + 1e-12)
        row[:3], row[12:] = -row[6:9], (-measured, -gain * leg.by_shift)
        error = length - measured
        weight = 1 / (leg.sigma**2 + (error / LOSS_WIDTH) ** 2)
        blocks = [leg.start.row.pose_block, end.row.pose_block, *self.own]
        return Quadratic(blocks, self._state.values, weight * np.outer(row, row), weight * error * row)
