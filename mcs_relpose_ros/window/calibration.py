"""The calibration's numbers, and how far the evidence may move them.

The window holds them all fixed. At some keyframes it says what its measurements make of them, and the numbers then move
by one rule. Each is either good, and gives a little, or wrong, and is free. It is taken for wrong only when the
evidence contradicts it by more than an imperfect lens explains.
"""

import math
from dataclasses import replace

import numpy as np

from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.camera import MAX_READOUT, MAX_TIME_SHIFT
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose, renormalised
from mcs_relpose_ros.window._factor import Quadratic
from mcs_relpose_ros.window.evidence import OVERCONFIDENCE, Belief, Evidence
from mcs_relpose_ros.window.numbers import CAMERA, DISPARITY, ROTATION, SHIFT, Numbers
from mcs_relpose_ros.window.state import State

HELD = 1e-6  # the standard deviation with which the window is drawn to new values
MEMORY = 40.0  # windows over which evidence fades: heat and stress change a rig
CONTRADICTION, AGREEMENT = 3.0, 1.5  # standard deviations
SHOWN = 0.2  # of a wrong number's spread: one that the images show less well than this is not set free
STRIDE = 2.0  # of a lens's bias: a move that will not be the last
LEAP = 40.0  # standard deviations of one window: after a longer move the window must settle anew
SKIPPED = 3  # keyframes in a row, while the numbers are at rest
SURER = 1.5  # windows' worth: the errors of the lenses differ from place to place, and do not average out
SOME_PARALLAX, LONE_PARALLAX = 0.003, 0.25  # radians in a window: to show more than a still image, and thin overlaps
LIMITS = {"zoom": 0.2, "shift": MAX_TIME_SHIFT, "readout": MAX_READOUT}
EXACT_MISFIT = 0.4  # of the noise: what is left with a lens that its model fits
MAX_MISFIT = 2.2  # of the noise: how much worse than its model a lens is taken to be


class Calibration:
    _earlier: np.ndarray
    """The normal equations of so many earlier `_windows`, about the given calibration."""
    _windows: float
    _restless: bool
    """Some number is still on its way."""

    def __init__(self, rig: Rig, state: State, enabled: bool, across: bool) -> None:
        self.enabled, self._rig, self._state, self._numbers = enabled, rig, state, Numbers(rig, across)
        self.lone = self._numbers.lone
        """The cameras that have no wide overlap with another."""
        self.pointing_doubts = self._numbers.doubts[DISPARITY : CAMERA * len(rig) : CAMERA]
        """Radians by which each may be turned although its calibration is good."""
        self._given = state.mounts.copy(), state.odometers.copy()
        mounts = [state.mounts[index : index + 1] for index in range(len(rig))]
        odometers = [state.odometers[index : index + 1] for index in range(len(state.odometers))]
        self.own = [state.block(mount, name) for mount in mounts for name in ("rotation", "zoom", "shift", "readout")]
        self.own += [state.block(odometer, name) for odometer in odometers for name in ("gain", "shift")]
        self.rotations = state.mounts["rotation"].reshape(-1, 3, 3)
        self.zooms, self.shifts = state.mounts["zoom"], state.mounts["shift"]
        self._packed = np.array([camera.packed for camera in rig.cameras])
        self._origin = Quadratic(self.own, state.values, np.eye(len(self._numbers.steps)))
        self.reset()

    def reset(self) -> None:
        """Go back to the given calibration."""
        numbers = self._numbers
        self._state.mounts[:], self._state.odometers[:] = self._given
        self._wrong, self._bias = np.zeros(len(numbers.biases), bool), numbers.biases
        self._skipped = 0
        self._forget()
        self.goal: Quadratic | None = None
        """Draws the numbers to their new values, in the window's next adjustment."""
        self.scale_change, self.scale_sigma = 0.0, math.inf
        """Relative: what the last evidence asked of the scale, and how well it showed that."""
        self.gain_sigmas = numbers.doubts[numbers.of_odometers][::2]
        self._set_covariance(numbers.prior(self._wrong))
        self.arrive()

    def is_due(self, hurry: bool) -> bool:
        """Once for each keyframe: whether to gather evidence."""
        due = hurry or self._restless or self._skipped >= SKIPPED
        self._skipped = 0 if due else self._skipped + 1
        return due

    @property
    def is_fresh(self) -> bool:
        """Whether no keyframe has left the window since a number was last set free."""
        return not self._windows

    def review(self, evidence: Evidence, misfit: float, eligible: bool, parallax: float) -> bool:
        """Set the `goal`. Returns whether it is far.

        `misfit` is the sightings' noise. A number may be found wrong only if `eligible`.
        """
        numbers, present = self._numbers, self._present()
        newest = numbers.steps.T @ evidence.normal @ numbers.steps
        self._newest = np.column_stack([newest, newest @ present - evidence.gradient @ numbers.steps])
        normal, pull = np.hsplit((self._earlier + self._newest) * min(1, SURER / (1 + self._windows)), [-1])
        pull = pull.ravel()
        self._bias = numbers.biases * min(max(misfit, 1), MAX_MISFIT) ** numbers.powers
        bias, before = np.diag(self._bias**2), self._wrong.copy()
        if self.enabled and eligible:
            self._judge(normal, pull, bias, parallax)
        belief = Belief(normal, pull, numbers.prior(self._wrong), bias * (numbers.gives > 0))
        goal = belief.mean if self.enabled else np.zeros(len(pull))
        # Good numbers are not exact. What they may be off by limits the scale, and all that hangs on it.
        coarse = min(max(misfit / EXACT_MISFIT, 1), 1 / EXACT_MISFIT)
        wary = Belief(normal, pull, numbers.prior(self._wrong, wary=True), coarse**4 * bias + numbers.common)
        doubt = wary.covariance
        known = doubt.diagonal() < (0.8 * numbers.doubts) ** 2
        self.gain_sigmas = np.sqrt(np.abs(doubt.diagonal()[numbers.of_odometers][::2]))
        goal[numbers.of_odometers] = np.where(known, wary.mean, present)[numbers.of_odometers]
        slope = evidence.slope @ numbers.steps
        self.scale_change = evidence.scale + float(slope @ (wary.mean - present))
        self.scale_sigma = math.sqrt(evidence.scale_variance + abs(slope @ doubt @ slope))
        if not self.enabled:
            self._restless = False
            return False
        self._set_covariance(belief.covariance)
        move = goal - present
        self._restless = (stride := float(np.abs(move / self._bias).max())) > STRIDE
        if stride > 0.1:
            self.goal = Quadratic(self.own, self._values_at(goal), np.eye(len(numbers.steps)) / HELD**2)
        if freed := bool((self._wrong & ~before).any()):
            self._forget()  # it was gathered from sightings that were weighed and sifted under the wrong calibration
        return freed or bool(move @ newest @ move > LEAP**2)

    def pass_on(self, share: float) -> None:
        """This share of the window has left it. What it showed stays."""
        self._earlier = (1 - share / MEMORY) * self._earlier + share * self._newest
        self._windows = (1 - share / MEMORY) * self._windows + share

    def arrive(self) -> None:
        """The numbers have changed."""
        for name in "shift", "readout":  # the kernels are quickest if these are exactly zero
            self._state.mounts[name] *= np.abs(self._state.mounts[name]) > 10 * HELD
        self.goal, self.lenses = None, self._packed.copy()
        self.lenses[:, 1:3] *= np.exp(self.zooms)[:, None]
        self._cameras: list[Camera] = []

    def correct(self, camera: int, change: np.ndarray, covariance: np.ndarray) -> None:
        """Apply the significant parts of a measured turn about the camera's own axes, and zoom, and set them free."""
        numbers, own, to_numbers = self._numbers, slice(CAMERA * camera, CAMERA * camera + 4), np.eye(4)
        to_numbers[:3, :3] = numbers.turn_axes[camera] @ self.rotations[camera]
        change, variances = to_numbers @ change, (to_numbers @ covariance @ to_numbers.T).diagonal()
        limits = CONTRADICTION**2 * (OVERCONFIDENCE * variances + numbers.biases[own] ** 2)
        self._free(own.start + np.flatnonzero(change**2 > limits))
        self._forget()
        goal = self._present()
        goal[own] += change * self._wrong[own]
        self._state.values[:] = self._values_at(goal)
        self.arrive()

    def doubts(self, first: int, second: int) -> tuple[float, float]:
        """Standard deviations of where two cameras point relative to each other, and of their relative time."""
        if not self.enabled:
            return 0.0, 0.0
        a, b, C = slice(6 * first, 6 * first + 5), slice(6 * second, 6 * second + 5), self._of_blocks
        x, y, z, zoom, shift = np.abs((C[a, a] + C[b, b] - 2 * C[a, b]).diagonal()).tolist()
        return math.sqrt(max(x, y, z) + zoom / 4), math.sqrt(shift)

    def cameras(self) -> list[Camera]:
        self._cameras = self._cameras or [self.camera(index) for index in range(len(self._rig))]
        return self._cameras

    def camera(self, index: int) -> Camera:
        camera = self._rig.cameras[index]
        return replace(
            camera,
            intrinsics=tuple(self.lenses[index, 1:5].tolist()),
            T_body_camera=renormalised(make_pose(self.rotations[index], camera.T_body_camera[:3, 3])),
            time_shift=min(max(float(self.shifts[index]), -MAX_TIME_SHIFT), MAX_TIME_SHIFT),
            readout=min(max(float(self._state.mounts["readout"][index]), -MAX_READOUT), MAX_READOUT),
        )

    def _judge(self, normal: np.ndarray, pull: np.ndarray, bias: np.ndarray, parallax: float) -> None:
        """Set free the good number that is contradicted most, or else hold again those that are borne out."""
        numbers, prior = self._numbers, self._numbers.prior(self._wrong)
        plain, sceptical = Belief(normal, pull, prior, 0 * bias), Belief(normal, pull, prior, bias + numbers.common)
        scores = sceptical.surprise * numbers.odds * (~self._wrong & (plain.shown * (SHOWN * numbers.spreads) ** 2 > 1))
        of_cameras = scores[: CAMERA * len(self._rig)].reshape(-1, CAMERA)
        # From one place, only the lenses' errors speak of the disparities, and of a rig with thin overlaps.
        of_cameras[:, DISPARITY] *= parallax > SOME_PARALLAX
        scores *= parallax > LONE_PARALLAX or not numbers.has_lone
        of_cameras[0, SHIFT] = 0  # the first camera defines the clock
        if scores.max() > CONTRADICTION:
            return self._free(scores.argmax(keepdims=True))
        borne_out = np.abs(plain.mean) + np.sqrt(np.abs(plain.covariance.diagonal())) < AGREEMENT * self._bias
        self._wrong &= ~borne_out
        return self._free(np.empty(0, int))

    def _free(self, chosen: np.ndarray) -> None:
        numbers, before = self._numbers, self._wrong.copy()
        self._wrong[chosen] = True
        turns = self._wrong[: CAMERA * len(self._rig)].reshape(-1, CAMERA)[:, ROTATION]
        # Where only the motion shows a turn, small errors about the other axes would bias it.
        turns |= (turns[:, DISPARITY] | (turns.any(axis=1) & numbers.lone))[:, None]
        if len(self._rig) > 2 and np.count_nonzero(turns.any(axis=1)) > 1:
            turns[:] = True  # with two cameras off, no other is a reference
        if (freed := self._wrong & ~before).any():
            self._set_covariance(self._covariance + np.diag(numbers.spreads**2 * freed))

    def _forget(self) -> None:
        size = len(self._wrong)
        self._earlier = self._newest = np.zeros((size, size + 1))
        self._windows, self._restless = 0.0, True

    def _present(self) -> np.ndarray:
        return self._numbers.of_steps @ self._origin.offset(self._state.values)

    def _values_at(self, numbers: np.ndarray) -> np.ndarray:
        """A copy of the state's values, with the calibration so far from the given one."""
        state, steps, count = self._state, self._numbers.steps @ numbers, len(self._rig)
        kept, (mounts, odometers) = state.values.copy(), self._given
        for index, step in enumerate(steps[: 6 * count].reshape(-1, 6)):
            self.rotations[index] = exp_so3(step[:3]) @ mounts["rotation"][index].reshape(3, 3)
        for column, (name, limit) in enumerate(LIMITS.items(), 3):
            state.mounts[name] = (mounts[name] + steps[column : 6 * count : 6]).clip(-limit, limit)
        state.odometers.view(float)[:] = odometers.view(float) + steps[6 * count :]
        values, state.values[:] = state.values.copy(), kept
        return values

    def _set_covariance(self, covariance: np.ndarray) -> None:
        steps = self._numbers.steps
        self._covariance, self._of_blocks = covariance, steps @ (covariance + np.diag(self._bias**2)) @ steps.T
