"""Each frame's velocity during its exposures, measured from the frames before and after it."""

import numpy as np

from mcs_relpose_ros.geometry.poses import between, log_se3
from mcs_relpose_ros.window._factor import Factor, Quadratic
from mcs_relpose_ros.window._solver import Problem
from mcs_relpose_ros.window._sweep import SweepTie
from mcs_relpose_ros.window.sensor import Sensor
from mcs_relpose_ros.window.state import TOGETHER, Block, Frame, State, Tie

UNKNOWN = np.repeat([5.0, 0.5], 3)  # m/s and rad/s
FIRST_ACCELERATIONS, ACCELERATION_LIMITS = (3.0, 2.0), ((0.2, 0.1), (8.0, 40.0))  # linear and angular
CENTRED = 0.3  # the error of a velocity from both neighbours, over that from one
BEND_SIGMA = 0.1  # relative: the scale at which it was measured may change


class Sweeps(Sensor):
    """The sweeps are `free` states while a rolling shutter, the stamps or the given clocks set exposures apart.

    An estimated time shift does not free them: it would grow, because that lets them absorb more noise.
    """

    def __init__(self, state: State, given_shift: float) -> None:
        self._state, self._shifts, self._readouts = state, state.mounts["shift"], state.mounts["readout"]
        self._given_shift, self.free = given_shift, False
        self._accelerations = np.array(FIRST_ACCELERATIONS)

    def notice(self, frames: list[Frame]) -> None:
        """These are all the frames in use."""
        spans = [self._given_shift, *self._readouts.tolist(), *(frame.spread for frame in frames)]
        self.free = max(map(abs, spans)) > TOGETHER

    def sigmas(self, last: Frame | None, seconds: float) -> np.ndarray:
        """Of the last frame's twist, as a guess of the sweep so many seconds later."""
        if last is None or last.twist is None:
            return UNKNOWN
        return np.minimum(np.repeat(self._accelerations * seconds, 3), UNKNOWN)

    def measure(self, frame: Frame, last: Frame, before: Frame | None, keyframes: list[Frame]) -> None:
        """Give a located frame its twist since the `last`, and revise that one's sweep if it is a keyframe."""
        seconds = frame.seconds_since(last)
        frame.twist = twist = log_se3(between(last.pose, frame.pose), seconds)
        if not self.free:
            frame.row.sweep[:] = twist
            if last is keyframes[-1]:
                last.row.sweep[:] = twist if last.twist is None else 0.5 * (twist + last.twist)
            return
        if last.twist is None or before is None:
            self._tie(last, frame, twist, self.sigmas(frame, seconds))
        else:
            earlier = last.seconds_since(before)
            acceleration = (twist - last.twist) / (0.5 * (seconds + earlier))
            sizes = np.linalg.norm(acceleration.reshape(2, 3), axis=1).clip(*ACCELERATION_LIMITS)
            self._accelerations = np.sqrt(0.8 * self._accelerations**2 + 0.2 * sizes**2)
            if last is keyframes[-1] and last.tie:
                # The mean over the exposures that lie furthest from the stamp.
                times = last.delays + self._shifts
                at = float((times**3).sum() / ((times**2).sum() + 1e-12))
                sweep = last.twist + 0.5 * (earlier + at) * acceleration
                self._tie(last, last.tie.other, sweep, CENTRED * self.sigmas(last, max(seconds, earlier)))
        self._tie(frame, keyframes[-1], twist, self.sigmas(frame, seconds))

    def blocks(self, frames: list[Frame]) -> list[Block]:
        return [frame.row.sweep_block for frame in frames] if self.free else []

    def factors(self, frames: list[Frame]) -> list[Factor]:
        if not self.free:
            return []
        return [self.tie_of(frame) if frame.tie else self._loose(frame) for frame in frames]

    def scaling(self, frames: list[Frame], direction: np.ndarray) -> list[Factor]:
        """The `factors`, with bends that grow with the path. Fixed ones would seem to show the scale that they were
        measured at. `direction` is the gradient of the path's size by the poses after the first.
        """
        if not self.free:
            return []
        blocks = [frame.row.pose_block for frame in frames[1:]] + self.blocks(frames)
        problem = Problem(self._state.values, blocks, self.factors(frames))
        problem.linearise()
        bends, change = np.array([f.tie.bend if f.tie else f.row.sweep for f in frames]), np.eye(len(problem.gradient))
        change[len(direction) :, : len(direction)] = -np.outer(bends * (1, 1, 1, 0, 0, 0), direction)
        return [Quadratic(blocks, self._state.values, change.T @ problem.normal @ change, problem.gradient @ change)]

    def release(self, frames: list[Frame], leaving: Frame) -> list[Factor]:
        tied = [frame for frame in frames if frame.tie and leaving in (frame, frame.tie.other)]
        factors = self.factors(tied)
        for frame in tied:
            frame.tie = None
        return factors

    def tie_of(self, frame: Frame) -> SweepTie:
        assert frame.tie
        other, bend, sigmas = frame.tie
        blocks = frame.row.sweep_block, frame.row.pose_block, other.row.pose_block
        return SweepTie(blocks, frame.seconds_since(other), bend, sigmas)

    def _loose(self, frame: Frame) -> Quadratic:
        return Quadratic([frame.row.sweep_block], self._state.values, np.diag(UNKNOWN**-2))

    def _tie(self, frame: Frame, other: Frame, sweep: np.ndarray, sigmas: np.ndarray) -> None:
        bend, sigmas = sweep.copy(), sigmas.copy()
        bend[:3] -= (frame.pose[:3, 3] - other.pose[:3, 3]) @ frame.pose[:3, :3] / frame.seconds_since(other)
        sigmas[:3] += BEND_SIGMA * np.linalg.norm(bend[:3])
        frame.tie = Tie(other, bend, sigmas)
