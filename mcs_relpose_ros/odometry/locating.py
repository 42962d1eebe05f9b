"""Where the open frame is: hypotheses in, one winner out. Nothing but that frame and its tracks changes here."""

import math
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.frontend.tracker import Tracker
from mcs_relpose_ros.odometry.fitting import CLEAR_MAJORITY, Fitter
from mcs_relpose_ros.odometry.hypothesis import FEW, MIN_INLIERS, Angle, Hypothesis
from mcs_relpose_ros.odometry.judge import Judge
from mcs_relpose_ros.odometry.prediction import Prediction
from mcs_relpose_ros.odometry.search import Search
from mcs_relpose_ros.odometry.standstill import MOVING, STIRRED, Flow, Standstill
from mcs_relpose_ros.window._tally import total
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import Window

RETRY_SHARES = {True: 0.6, False: 0.9}  # of the tracks that must be found, with and without a prediction
REACH = 0.01  # radians
WEAK_SHARE, WEAK_COUNT = 0.2, 60  # with fewer sightings than both, the wide search may do better
CHANCE_SHARE = 0.15  # with fewer, only that search and its verification can place a frame
GOOD_ENOUGH = 2.5  # a cost that no rival is sought for
DECISIVE = 2.0  # a difference of costs


class Verdict(NamedTuple):
    found: np.ndarray
    """The cameras of all the sightings, before any was rejected."""
    flow: Flow
    winner: Hypothesis | None
    rival: Hypothesis | None = None
    """One that is nearly as good as the winner; or, if there is no winner, the one that was refused."""
    odds: float = 0.0
    """The probability that the rival is right."""


class Locator:
    def __init__(
        self, window: Window, tracker: Tracker, standstill: Standstill, fitter: Fitter, search: Search, judge: Judge
    ) -> None:
        self._window, self._tracker, self._standstill = window, tracker, standstill
        self._fitter, self._search, self._judge = fitter, search, judge

    def locate(self, frame: Frame, prediction: Prediction, angle: Angle, settling: bool) -> Verdict:
        found, flow = self._look(frame)
        rivals = [self._standing(found, flow)] if flow.stands else []
        if not flow.stands:
            found, flow, tracked = self._tracked(frame, found, flow, prediction, angle, settling)
            rivals += [tracked] if tracked else []
        elif flow.split and (moving := self._fitter.fit(frame, prediction.motion, found, flow, angle, settling)):
            rivals.append(moving)
        credible = [rival for rival in rivals if self._judge.is_credible(rival, prediction)]
        if len(rivals) == len(credible) == 1 and (rivals[0].share > CLEAR_MAJORITY or rivals[0].refound):
            return Verdict(found, flow, rivals[0])
        costs = self._judge.costs(credible, found, flow, prediction)
        if rivals and min(costs, default=math.inf) > GOOD_ENOUGH and not rivals[-1].refound:
            # The sightings that won the vote may be an object's, and the others the world's.
            rest = np.where(rivals[-1].fits.any(axis=1, keepdims=True), -1, found)
            other = total(rest) >= MIN_INLIERS and self._fitter.fit(frame, prediction.motion, rest, flow, angle, False)
            if other and self._judge.is_credible(other, prediction):
                costs = self._judge.costs(credible := [*credible, other], found, flow, prediction)
        if not credible:
            return Verdict(found, flow, None, rivals[-1] if rivals else None)
        best, *others = np.argsort(costs).tolist()
        if not others or (margin := costs[others[0]] - costs[best]) > DECISIVE:
            return Verdict(found, flow, credible[best])
        return Verdict(found, flow, credible[best], credible[others[0]], 1 / (1 + math.exp(margin)))

    def _misled(self, prediction: Prediction, fit: Hypothesis) -> bool:
        """Whether the tracks were sought so far from where they are that another search would find more."""
        shift, turn = prediction.errors(fit.pose)
        return not prediction.is_good or shift * self._window.landmarks.typical_inverse_range + turn > REACH

    def _look(self, frame: Frame) -> tuple[np.ndarray, Flow]:
        return frame.sightings.cameras.copy(), self._standstill.look(frame, self._window.latest)

    def _standing(self, found: np.ndarray, flow: Flow) -> Hypothesis:
        # What has only begun to move is followed further: it may yet turn out to be the world.
        cameras = np.where(flow.sizes > 2 * MOVING, -1, found)
        fits = (found >= 0) & ~(flow.sizes > STIRRED)
        return Hypothesis(self._window.latest.row.motion.copy(), cameras, fits, total(cameras))

    def _tracked(
        self, frame: Frame, found: np.ndarray, flow: Flow, prediction: Prediction, angle: Angle, settling: bool
    ) -> tuple[np.ndarray, Flow, Hypothesis | None]:
        """The best motion, with ever more effort to find the tracks."""
        window, tracker, sought = self._window, self._tracker, sum(self._tracker.sought(self._window))

        def again(start: np.ndarray, cameras: np.ndarray | int) -> tuple[np.ndarray, Flow, Hypothesis | None]:
            frame.row.motion[:], frame.sightings.cameras[:] = start, cameras
            tracker.retry(window, frame)
            found, flow = self._look(frame)
            return found, flow, self._fitter.fit(frame, start, found, flow, angle, settling)

        fit = self._fitter.fit(frame, prediction.motion, found, flow, angle, settling)
        few = total(found) < RETRY_SHARES[prediction.is_good] * sought
        if fit and not fit.knock and ((few and self._misled(prediction, fit)) or not fit.is_sure):
            found, flow, fit = again(fit.motion, np.where(flow.put, found, fit.cameras))
        if not (fit and fit.is_sure) and prediction.is_good:
            # The velocity itself may be what is wrong, and nothing corrects it while frames are lost.
            start = prediction.motion.copy()
            start["pose"] = window.latest.pose.ravel()
            found, flow, fit = again(start, -1)
        fit = fit if fit and fit.is_sure else None
        if fit and prediction.crowded:
            return found, flow, fit
        count, sought = round(fit.inliers / fit.slack) if fit else 0, sought - int(flow.put.sum())
        # Many edges and corners look alike in any two images, and after a gap so may a whole wall.
        hint = fit if prediction.after_gap and not prediction.is_good else None
        if hint or count < min(CHANCE_SHARE * sought, FEW):
            fit, count = None, 0
        if count < min(WEAK_SHARE * sought, WEAK_COUNT) and (fit or tracker.has_texture(2 * MIN_INLIERS)):
            searched = self._search.attempt(frame, prediction, hint)
            if searched and searched.inliers > count:
                return searched.cameras, flow._replace(put=np.zeros_like(flow.put)), searched
        return found, flow, fit
