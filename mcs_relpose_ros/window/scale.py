"""Whether the window's lengths are metres, and how they come to be."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.estimation import RelativePose
from mcs_relpose_ros.geometry.poses import between, inverse, make_pose, rotation_angle, separation
from mcs_relpose_ros.window.odometer import Odometer
from mcs_relpose_ros.window.state import TOGETHER, Frame
from mcs_relpose_ros.window.window import Window

MIN_CARRIERS = 8  # triangulated landmarks that it takes to carry a scale
METRIC_SIGMA, FINAL_SIGMA = 0.05, 0.005  # relative: of a scale that is metric, and of one that has settled
GUESS_SIGMA, BETTER = 1.2, 2.0  # of the logarithm of a guess; and the nats by which a vague scale must beat it
TURN = 0.03  # radians over two keyframes
GUESSED_DRIFT = 0.04  # of a scale while it is held at a guess
DRIFT = 0.002  # of a scale that is carried, from one review to the next
MAX_DISAGREEMENT, MAX_DISPUTES = 0.3, 5  # relative, and frames in a row
_STILL, _LOGS = np.eye(4), np.linspace(-4, 4, 161)


class Unit(Enum):
    GUESSED = auto()
    BORROWED = auto()
    """From the last metric speed."""
    SHOWN = auto()
    """Metres, but the frames that first showed that are still in the window, and more evidence is coming."""
    METRE = auto()


class Revision(NamedTuple):
    """The path since the guess began has been scaled, or found to be metric as it is."""

    since: int
    factor: float
    way: np.ndarray
    """From where the guess began to the rig, in the world."""


class Scale:
    """The window's scale is either metric, or held at a guess until a second camera, a turn or another sensor shows it.

    The path since the guess began is then scaled with it.
    """

    def __init__(self, window: Window, earlier: "Scale | None" = None) -> None:
        self._window, self._unit, self._origin, self._since = window, Unit.GUESSED, np.zeros(3), 0
        self._metric_inverse_range: float = (
            earlier._metric_inverse_range if earlier else window.landmarks.typical_inverse_range
        )
        self.speed: float | None = earlier.speed if earlier else None
        """The last metric one."""
        self._shown_at, self._disputes, self._factor, self._was_metric = 0, 0, 1.0, False
        self._source: tuple[Odometer, float] | None = None  # on whose gain the whole path hangs, and that gain
        self._gain_sigma, self._changed_at = math.inf, 0
        self.observed = True
        """Whether the present motion shows the scale."""
        self.sigma = 0.0
        """Relative, while it is metric."""

    @property
    def metric(self) -> bool:
        return self._unit in (Unit.SHOWN, Unit.METRE)

    @property
    def held(self) -> bool:
        """The window's own steps along the scale are too short to converge, so until it is final it is set here."""
        return self._unit is not Unit.METRE

    @property
    def is_restless(self) -> bool:
        """Whether every keyframe should look at it: it is new, has just been changed, or a turn may show it."""
        if self._unit in (Unit.SHOWN, Unit.METRE):
            return self.held
        keyframe, latest = self._window.keyframes[-2:][0], self._window.latest
        return keyframe.stamp <= self._changed_at or rotation_angle(between(keyframe.pose, latest.pose)) > TURN

    def follows(self, odometer: Odometer) -> bool:
        """Whether it is set by this one, with too few keyframes yet to hold a length of their own."""
        return len(self._window.keyframes) < 3 and self._source is not None and self._source[0] is odometer

    def restart(self) -> None:
        """A window begins. Guess its scale from the last metric range, lest guesses build on guesses."""
        self._window.landmarks.typical_inverse_range = self._metric_inverse_range
        self.forget()

    def forget(self, speed_too: bool = False) -> None:
        window = self._window
        self._unit, self.observed, self._disputes, self.sigma, self._source = Unit.GUESSED, True, 0, 0.0, None
        self._origin, self._since = window.state.middles(window.latest.pose), window.latest.stamp
        self.speed = None if speed_too else self.speed
        window.adjustment.leave_all()

    def is_shown_at_once(self, slots: np.ndarray) -> bool:
        """Whether these landmarks, which two cameras see, fix a scale without any motion, despite the mounts' doubt."""
        window, slots = self._window, self._window.landmarks.triangulated(slots)
        together = np.ptp(window.latest.delays + window.calibration.shifts) <= TOGETHER
        cameras, centres = window.latest.sightings.cameras[slots].T, window.state.mounts["centre"]
        baselines = np.linalg.norm(centres[cameras[0]] - centres[cameras[1]], axis=1)
        parallaxes = baselines * window.landmarks.records["inverse_range"][slots]
        telling = 2 * METRIC_SIGMA * parallaxes > window.calibration.pointing_doubts[cameras].max(axis=0)
        return bool(together and np.count_nonzero(telling) >= 2 * MIN_CARRIERS)

    def adopt_overlap(self) -> None:
        """Matches across cameras have given the scale. Where they are few, the motion has more to say."""
        if self._window.calibration.lone.any():
            self._show()
        else:
            self.adopt()

    def adopt_length(self, factor: float, odometer: Odometer) -> None:
        """An odometer's first length is this much larger than the window's."""
        self._rescale(factor)
        self._show()
        self._source, self._gain_sigma = (odometer, odometer.gain), math.inf

    def adopt(self, factor: float = 1.0, sigma: float = 0.0) -> None:
        """The true path is this much larger than the window's. A `sigma` makes that a measurement."""
        window = self._window
        if factor != 1:
            self._rescale(factor)
        if sigma:
            window.adjustment.know_scale(window.frames[: len(window.keyframes)], sigma)
        self._unit, self.sigma = Unit.METRE, sigma

    def borrow_length(self, motion: np.ndarray, expected: np.ndarray) -> None:
        """Give a two-view motion whose length is unknown the length of the expected one, in place."""
        measured = self._window.travel(motion)
        ratio = float(np.linalg.norm(self._window.travel(expected)) / (np.linalg.norm(measured) + 1e-12))
        if ratio > 1e-3:  # from rest nothing is expected, and the two-view guess from the parallax stands
            motion[:3, 3] += measured * (min(ratio, 20) - 1)

    def check(self, relative: RelativePose | None, reference: Frame, aided: bool) -> None:
        """Judge the scale by the latest frame's two-view estimate. Give it up unless it is `aided` or carried."""
        window = self._window
        # A hidden scale takes more evidence to come back, so that noise does not pass for it now and then.
        self.observed = (
            relative is not None
            and relative.scale_observable
            and (self.observed or relative.scale_sigma < 1.5 * METRIC_SIGMA)
        )
        if not self.metric or aided:
            return
        if relative and relative.scale_sigma < METRIC_SIGMA and not window.sweeps.free:
            seen, middle = inverse(make_pose(relative.R, relative.t)), window.state.middle
            error = separation(seen, between(reference.pose, window.latest.pose), middle)
            apart = error > MAX_DISAGREEMENT * separation(seen, _STILL, middle) + 1e-3
            self._disputes = self._disputes + 1 if apart else 0
        if self._disputes >= MAX_DISPUTES or not (self.observed or self.is_carried()):
            self.forget()

    def review(self, last: Frame) -> None:
        """After the window's review: take the scale that its evidence shows, or else that of the last metric speed.

        The images depend linearly on the rig's size over the path's, so one step finds even a far-off scale.
        """
        window, calibration = self._window, self._window.calibration
        doubt = math.hypot(calibration.scale_sigma, calibration.scale_change)
        if self._unit is Unit.SHOWN and (window.keyframes[0].stamp > self._shown_at or doubt < 2 * FINAL_SIGMA):
            self._unit = Unit.METRE
        if self._unit is Unit.METRE:
            self._follow_gain()
            # Where the window does not show the scale, its landmarks carry the one that it had.
            self.sigma = min(doubt, math.hypot(self.sigma or METRIC_SIGMA, DRIFT))
            return
        if self._source:
            # While it is young, the window is too supple to contradict the odometer that gave its scale.
            if abs((ratio := self._source[0].ratio(window.frames) or 1.0) - 1) > FINAL_SIGMA:
                self._rescale(ratio)
            return
        for attempt in range(4):
            if attempt:
                window.review()
            change, sigma = calibration.scale_change, calibration.scale_sigma
            if (shrink := self._likeliest(1 - change, sigma)) != 1:
                self._rescale(1 / min(max(shrink, 0.2), 5))
                window.adjust(hold_scale=True, iterations=2)
            elif abs(change) > 0.1:
                break
            if abs(change) < 0.1:
                if sigma < METRIC_SIGMA and not self.metric:
                    self._show()
                self.sigma = min(sigma, 2 * self.sigma) * self.metric
                break
        if self._unit is Unit.GUESSED and self.speed is not None and self.is_carried():
            expected = self.speed * window.latest.seconds_since(last)
            self._rescale(float(np.clip(expected / (window.distance(last, window.latest) + 1e-9), 0.05, 20)))
            self._unit = Unit.BORROWED

    def note(self, speed: float) -> None:
        """Of the latest frame. It is remembered if it is metric."""
        if self.metric:
            self._metric_inverse_range, self.speed = self._window.landmarks.typical_inverse_range, speed

    def take_revision(self) -> Revision | None:
        """What has changed since the last call."""
        factor, self._factor = self._factor, 1.0
        confirmed, self._was_metric = self.metric and not self._was_metric, self.metric
        return Revision(self._since, factor, self.way()) if factor != 1 or confirmed else None

    def way(self) -> np.ndarray:
        return self._window.state.middles(self._window.latest.pose) - self._origin

    def is_carried(self) -> bool:
        return len(self._window.landmarks.triangulated(self._window.latest.sightings.sighted())) >= MIN_CARRIERS

    def _show(self) -> None:
        self._unit, self._shown_at, self.sigma = Unit.SHOWN, self._window.latest.stamp, METRIC_SIGMA

    def _follow_gain(self) -> None:
        """What is learnt of an odometer's error also holds for the path that it has measured alone."""
        if self._source:
            odometer, gain = self._source
            if abs(odometer.gain / gain - 1) > FINAL_SIGMA:
                self._rescale(odometer.gain / gain)
                gain = odometer.gain
            self._source = None if self._gain_sigma < 2 * FINAL_SIGMA else (odometer, gain)
            self._gain_sigma = self._window.calibration.gain_sigmas[odometer.index]  # its value comes a keyframe later

    def _likeliest(self, shrink: float, sigma: float) -> float:
        """By how much the path is too large, given the evidence's Gaussian and a guess that is good to a few times."""
        if 3 * sigma < shrink:
            return shrink if abs(shrink - 1) > max(0.3 * sigma, FINAL_SIGMA) else 1.0
        if self.metric:
            return 1.0
        guess = self._metric_inverse_range / self._window.landmarks.typical_inverse_range
        apart = _LOGS - math.log(guess) * (self._unit is Unit.GUESSED)
        costs = 0.5 * (((np.exp(_LOGS) - shrink) / sigma) ** 2 + (apart / GUESS_SIGMA) ** 2)
        return math.exp(_LOGS[costs.argmin()]) if costs.min() < costs[len(costs) // 2] - BETTER else 1.0

    def _rescale(self, factor: float) -> None:
        self._window.rescale(factor, self._origin)
        self._factor, self._changed_at = self._factor * factor, self._window.latest.stamp
