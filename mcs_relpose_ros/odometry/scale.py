"""Where each frame's metric scale comes from."""

import numpy as np

from mcs_relpose_ros.estimation import RelativePose
from mcs_relpose_ros.estimation.window import Window
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.odometry.estimate import ScaleSource
from mcs_relpose_ros.odometry.step import Hint

MIN_CARRIERS = 8  # triangulated landmarks that it takes to carry a scale
METRIC_SIGMA = 0.05  # relative: a window whose scale is this certain is metric


class ScaleKeeper:
    """Refines the window, whose scale is either `metric`, or held at a guess until the motion shows it."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self.forget()

    def forget(self) -> None:
        self.metric = False
        self._guessed = False

    def fallback(self, hint: Hint) -> ScaleSource:
        return "landmarks" if self.metric else hint.fallback()

    def note_stereo(self, slots: np.ndarray) -> None:
        """Landmarks that two cameras see at once fix the scale without any motion."""
        if not self.metric and self._window.triangulated(slots) >= 2 * MIN_CARRIERS:
            self.metric = True

    def borrow_length(self, T_keyframe_body: np.ndarray, guess: np.ndarray) -> None:
        """Give a two-view motion whose length is unknown the length that is expected, in place."""
        window = self._window
        expected = window.travel(np.linalg.solve(window.keyframe_pose, guess))
        measured = window.travel(T_keyframe_body)
        ratio = float(np.linalg.norm(expected) / (np.linalg.norm(measured) + 1e-12))
        if ratio > 1e-3:  # from rest nothing is expected, and the two-view guess from the parallax stands
            T_keyframe_body[:3, 3] += measured * (min(ratio, 20) - 1)

    def refine(
        self, relative: RelativePose | None, last_pose: np.ndarray, hint: Hint, is_keyframe: bool
    ) -> ScaleSource:
        """Refine the located frame and name the source of its scale. `last_pose` moves along with its keyframe."""
        window = self._window
        observed = relative is not None and relative.scale_observable
        if self.metric and not observed and window.triangulated() < MIN_CARRIERS:
            self.forget()
            window.forget_scale()
        if self.metric:
            self._refine(last_pose, hint, is_keyframe)
        else:
            self._seek(last_pose, hint)
        if self.metric:
            return "observed" if observed else "landmarks"
        if hint.travel is not None and not self._guessed:
            travel = float(np.linalg.norm(window.travel(np.linalg.solve(last_pose, window.pose))))
            window.rescale(float(np.clip(hint.travel / (travel + 1e-9), 0.05, 20)), last_pose)
            self._guessed = window.triangulated() >= MIN_CARRIERS
        return self.fallback(hint)

    def _refine(self, last_pose: np.ndarray, hint: Hint, whole: bool) -> None:
        window = self._window
        before = window.keyframe_pose.copy()
        window.refine(whole, not self.metric, hint.angle, 2 if whole else 1)
        if whole:
            last_pose[:] = window.keyframe_pose @ inverse(before) @ last_pose

    def _seek(self, last_pose: np.ndarray, hint: Hint) -> None:
        """Refine with the scale held, and adopt the scale that the window's motion shows, if it shows one.

        The images depend linearly on the rig's size over the path's, so one step finds even a far-off scale.
        """
        window = self._window
        self._refine(last_pose, hint, True)
        for _ in range(3):
            change, sigma = window.scale_evidence()
            shrink = 1 - change
            if not (sigma < 2 * METRIC_SIGMA * shrink or abs(change) > 6 * sigma):
                break
            window.rescale(1 / float(np.clip(shrink, max(0.2, min(1.0, 3 * sigma)), 5)), last_pose)
            self._refine(last_pose, hint, True)
            if abs(change) < 0.1:
                self.metric = sigma < METRIC_SIGMA and window.keyframes >= 2
                break
