"""Takes a located frame through the window: its own refinement, the other sensors, and the adjustment of all."""

import math

import numpy as np

from mcs_relpose_ros.odometry.hypothesis import OUTLIER_ERROR, Hypothesis
from mcs_relpose_ros.odometry.keyframes import Keyframes
from mcs_relpose_ros.odometry.movers import Movers
from mcs_relpose_ros.sensors.ground import Ground
from mcs_relpose_ros.sensors.imu import Imu
from mcs_relpose_ros.sensors.wheels import Wheels
from mcs_relpose_ros.window._tally import median
from mcs_relpose_ros.window.calibration import SOME_PARALLAX
from mcs_relpose_ros.window.scale import GUESSED_DRIFT, Scale
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import Window

CROWDED_DOUBT = 3.0  # on the errors of a step: some of the inliers may be an object's
POOR_FIT = 2.0  # of the noise: something is wrong with the calibration
LEAST_PARALLAX = 1e-4  # radians, of a step's error
PARALLAX, LEAST_FRAMES, MOST_FRAMES = 0.06, 3, 20  # radians at the typical range that settle a window, and frames


class Refiner:
    def __init__(self, window: Window, scale: Scale, imu: Imu, wheels: Wheels, ground: Ground, movers: Movers) -> None:
        self._window, self._scale, self._movers = window, scale, movers
        self._imu, self._wheels, self._ground = imu, wheels, ground
        self._rotation_sigma = 1e-3
        self.unsettle()

    @property
    def settling(self) -> bool:
        """After a start, a knock or a change of the calibration, every frame adjusts the whole window for a while."""
        return self._frames <= LEAST_FRAMES or (self._parallax < PARALLAX and self._frames < MOST_FRAMES)

    @property
    def has_lengths(self) -> bool:
        """Whether the wheels or the ground measure the way."""
        return self._wheels.in_use or self._ground.in_use

    def unsettle(self) -> None:
        self._frames, self._parallax = 0, 0.0

    def refine(
        self, last: Frame, frame: Frame, reference: Frame, winner: Hypothesis, is_keyframe: bool, keyframes: Keyframes
    ) -> tuple[np.ndarray, bool]:
        """Of the latest frame: the covariance of its step in the world's axes, and whether it is to be a keyframe."""
        if winner.stands:
            return self._hold(last, frame, is_keyframe)
        window, scale, imu, crowded = self._window, self._scale, self._imu, self._movers.is_crowded(frame.stamp)
        in_doubt = winner.slack > 1.5 or winner.knock is not None or crowded
        joined = imu.check(last, frame, None if in_doubt else self._rotation_sigma)
        is_keyframe |= imu.wants_keyframe()
        had_lengths, was_metric = self.has_lengths, scale.metric
        scale.check(winner.relative, reference, aided=window.links.accelerometer or had_lengths)
        covariance = window.adjustment.single(window.keyframes, frame, is_keyframe)
        if covariance is None or not math.isfinite(covariance.trace()):
            raise FloatingPointError("the frame's pose is not determined")
        sigma = math.sqrt(sum(covariance.diagonal().tolist()[:3]))
        self._wheels.observe(last, frame, sigma if len(window.keyframes) > 1 or scale.observed else None)
        if is_keyframe:
            self._ground.observe(last, frame, self._wheels.in_use)
        if self.has_lengths and not had_lengths:
            window.drop_thin_matches()
        if keyframes.completes(is_keyframe) or joined or self.settling:
            self._adjust(frame, last, joined or winner.slack > 1.5 or (window.sweeps.free and last.twist is None))
        covariance[:6, :6] *= (window.survey()[1] / window.noise * (CROWDED_DOUBT if crowded else 1)) ** 2
        if imu.follow(last, frame, covariance):
            window.settle(hold_scale=False, rough=True, review=False)
        self._rotation_sigma = math.sqrt(sum(covariance.diagonal().tolist()[3:6]) / 3)
        if self.has_lengths or not (was_metric and scale.metric):
            self._bound_length(covariance, window.distance(last, frame))
        return covariance, is_keyframe

    def _bound_length(self, covariance: np.ndarray, length: float) -> None:
        """Without ranges the images leave a step's length open. But an odometer gives it, or the window holds it."""
        bound = math.hypot(GUESSED_DRIFT * length, LEAST_PARALLAX / self._window.landmarks.typical_inverse_range)
        shrink = min(1.0, bound / math.sqrt(covariance[:3, :3].trace()))
        covariance[:3] *= shrink
        covariance[:, :3] *= shrink

    def _hold(self, last: Frame, frame: Frame, is_keyframe: bool) -> tuple[np.ndarray, bool]:
        window, imu, seen = self._window, self._imu, frame.sightings
        angle = 0.1 * median(seen.table["pixel_angle"][seen.cameras >= 0])
        covariance = np.diag(np.repeat([angle / window.landmarks.typical_inverse_range, angle], 3) ** 2)
        self._wheels.observe(last, frame, 10 * math.sqrt(covariance[0, 0]))
        joined = imu.check(last, frame, angle) | imu.follow(last, frame, covariance)
        is_keyframe |= imu.wants_keyframe()
        if joined or (is_keyframe and window.links.accelerometer):
            window.adjust(hold_scale=self._scale.held, iterations=3 if joined else 1)
        window.survey()
        return covariance, is_keyframe

    def _adjust(self, frame: Frame, last: Frame, rough: bool) -> None:
        window, scale = self._window, self._scale
        hurry = self.settling or scale.is_restless or window.noise > POOR_FIT
        review = window.parallax() > SOME_PARALLAX and window.calibration.is_due(hurry)
        if window.settle(scale.held, rough, review):
            self.unsettle()
            self._movers.mute()
        if review:
            scale.review(last)
        if rough:
            residuals = window.adjustment.bundle.survey(frame.row.number)
            frame.sightings.cameras[np.linalg.norm(residuals, axis=2) > OUTLIER_ERROR * window.noise] = -1
        self._frames += 1
        self._parallax += window.distance(last, frame) * window.landmarks.typical_inverse_range
