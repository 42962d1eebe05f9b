"""Where each frame's metric scale comes from."""

import math

import numpy as np

from mcs_relpose_ros.estimation import RelativePose
from mcs_relpose_ros.estimation.window import Angle, Window
from mcs_relpose_ros.geometry.poses import inverse, make_pose
from mcs_relpose_ros.odometry.estimate import ScaleSource
from mcs_relpose_ros.odometry.step import Hint

MIN_CARRIERS = 8  # triangulated landmarks that it takes to carry a scale
METRIC_SIGMA = 0.05  # relative: a scale this certain is metric
MAX_DISAGREEMENT, MAX_DISPUTES = 0.3, 5  # relative, and frames in a row
MOUNTING_ERROR = 7e-4  # radians that a good calibration leaves between the cameras' axes


class ScaleKeeper:
    """Refines the window, whose scale is either `metric`, or held at a guess until the motion shows it."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._metric_inverse_range = window.typical_inverse_range
        self.forget()

    def restart(self) -> None:
        """Guess the next scale from the last metric range, lest guesses build on guesses."""
        self._window.typical_inverse_range = self._metric_inverse_range
        self.forget()

    def forget(self) -> None:
        self.metric = False
        self._guessed = False
        self._observed = True
        self._disputes = 0
        self._window.forget_scale()

    def fallback(self, hint: Hint) -> ScaleSource:
        return "landmarks" if self.metric else hint.fallback()

    def adopt_stereo(self, slots: np.ndarray) -> bool:
        """Landmarks that two cameras see at once fix the scale without any motion. Returns whether that is news."""
        news = not self.metric and self._window.triangulated(slots) >= 2 * MIN_CARRIERS
        self.metric |= news
        return news

    def audit(self, relative: RelativePose, located: np.ndarray) -> None:
        """Give up the window's scale when frame after frame clearly shows another for the same motion."""
        if self.metric and relative.scale_sigma < METRIC_SIGMA:
            seen = self._window.travel(inverse(make_pose(relative.R, relative.t)))
            carried = self._window.travel(located)
            apart = np.linalg.norm(seen - carried) > MAX_DISAGREEMENT * np.linalg.norm(seen) + 1e-3
            self._disputes = self._disputes + 1 if apart else 0
            if self._disputes >= MAX_DISPUTES:
                self.forget()

    def borrow_length(self, motion: np.ndarray, expected: np.ndarray) -> None:
        """Give a two-view motion whose length is unknown the length of the expected one, in place."""
        measured = self._window.travel(motion)
        ratio = float(np.linalg.norm(self._window.travel(expected)) / (np.linalg.norm(measured) + 1e-12))
        if ratio > 1e-3:  # from rest nothing is expected, and the two-view guess from the parallax stands
            motion[:3, 3] += measured * (min(ratio, 20) - 1)

    def refine(
        self, relative: RelativePose | None, last_pose: np.ndarray, hint: Hint, angle: Angle | None, is_keyframe: bool
    ) -> ScaleSource:
        """Refine the located frame and name the source of its scale. `last_pose` moves along with its keyframe."""
        window = self._window
        # A hidden scale takes more evidence to come back, so that noise does not pass for it now and then.
        self._observed = (
            relative is not None
            and relative.scale_observable
            and (self._observed or relative.scale_sigma < 1.5 * METRIC_SIGMA)
        )
        if self.metric and not self._observed and window.triangulated() < MIN_CARRIERS:
            self.forget()
        if not self.metric:
            self._seek(last_pose, angle)
        else:
            window.refine(False, False, angle, 1)
            if is_keyframe:
                self._refine_whole(last_pose, angle, 1)
        if self.metric:
            self._metric_inverse_range = window.typical_inverse_range
            return "observed" if self._observed else "landmarks"
        if hint.travel is not None and not self._guessed and window.triangulated() >= MIN_CARRIERS:
            travel = float(np.linalg.norm(window.travel(inverse(last_pose) @ window.pose)))
            window.rescale(float(np.clip(hint.travel / (travel + 1e-9), 0.05, 20)), last_pose)
            self._guessed = True
        return hint.fallback()

    def _refine_whole(self, last_pose: np.ndarray, angle: Angle | None, iterations: int) -> None:
        window = self._window
        before = window.keyframe_pose.copy()
        window.refine(True, not self.metric, angle, iterations)
        last_pose[:] = window.keyframe_pose @ inverse(before) @ last_pose

    def _seek(self, last_pose: np.ndarray, angle: Angle | None) -> None:
        """Refine with the scale held, and adopt the scale that the window's motion shows, if it shows one.

        The images depend linearly on the rig's size over the path's, so one step finds even a far-off scale.
        """
        window = self._window
        self._refine_whole(last_pose, angle, 2)
        for _ in range(3):
            change, sigma = window.scale_evidence()
            sigma = math.hypot(sigma, MOUNTING_ERROR / (window.leverage() + 1e-12))
            shrink = 1 - change
            if not (sigma < 3 * METRIC_SIGMA * shrink or abs(change) > 6 * sigma):
                break
            window.rescale(1 / float(np.clip(shrink, max(0.2, min(1.0, 3 * sigma)), 5)), last_pose)
            self._refine_whole(last_pose, angle, 2)
            if abs(change) < 0.1:
                self.metric = sigma < METRIC_SIGMA
                break
