"""The one test that every hypothesis faces. Its cost is how unlikely all is that it must explain away, in nats.

What does not fit the world's motion either travels with the vehicle or moves by itself. Both stand in front of the
world, and both are the less likely the more of a view they take.
"""

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.odometry.hypothesis import MIN_INLIERS, Hypothesis
from mcs_relpose_ros.odometry.movers import Movers
from mcs_relpose_ros.odometry.prediction import Prediction
from mcs_relpose_ros.odometry.standstill import STILL, Flow
from mcs_relpose_ros.window.landmarks import TRUSTED, Landmarks

ATTACHED, MOVER = (0.2, 0.7), (0.6, 1.0)  # for being in a view at all, and on the logarithm of what is left of it
LEAST_WEIGHT, STRAY = 0.3, 6.0  # of a new landmark against a trusted one; and the sightings that chance gives a camera
IMPOSSIBLE = 8.0
STUCK = 0.1  # of a camera's sightings: so many may fit a motion by chance
WITNESSES = 8  # landmarks that it takes to compare two depths
BEHIND = 1.3  # a ratio of ranges that is beyond doubt
REACH, LEAST_REACH = 8.0, 1.5  # of the vehicle: over the rig's size, and in metres
IN_A_CROWD, AFTER_A_GAP = 4.5, 8.0  # what it costs to say that the world is not in view at all


class Judge:
    def __init__(self, landmarks: Landmarks, movers: Movers, rig: Rig) -> None:
        self._landmarks, self._movers, self._count = landmarks, movers, len(rig)
        self._reach, self._apart = max(LEAST_REACH, REACH * float(rig.baselines.max())), rig.overlaps == 0

    def is_credible(self, hypothesis: Hypothesis, prediction: Prediction) -> bool:
        """Whether it is likelier than that it follows an object, or a place that only looks alike."""
        cameras = hypothesis.cameras
        if prediction.crowded and not self._is_world(cameras):
            # The vehicle's own motion may have changed, but only what is as far as the world was can show that.
            farthest = self._farthest(cameras.min(axis=1) >= 0)
            if farthest is not None and farthest < BEHIND * self._movers.background:
                return prediction.surprise(hypothesis.pose) < AFTER_A_GAP
            return prediction.surprise(hypothesis.pose, at_once=True) < IN_A_CROWD
        return not prediction.after_gap or prediction.surprise(hypothesis.pose) < AFTER_A_GAP

    def costs(self, rivals: list[Hypothesis], found: np.ndarray, flow: Flow, prediction: Prediction) -> list[float]:
        """`found` are the cameras of all the frame's sightings."""
        records, sighted = self._landmarks.records, found >= 0
        sigmas = np.sqrt(records["variance"])
        known = (sigmas < 0.2 * np.maximum(records["inverse_range"], self._landmarks.typical_inverse_range))[:, None]
        # Whatever stays put fits any translation, if it may be infinitely far. That explains nothing.
        explained = [rival.fits & (known | ~flow.put | rival.stands) for rival in rivals]
        weights = np.maximum(records["trust"], LEAST_WEIGHT)[:, None] * sighted
        if len(rivals) > 1:
            weights *= ~np.all(explained, axis=0)
        # Yet some of a moving view does stay put, and the more the slower the rest is.
        unknown = flow.put & ~known
        moving, resting = (self._sums(found, chosen * weights) for chosen in (~flow.put, unknown))
        excused = np.minimum(2.5 * STILL / max(flow.typical, STILL) * moving / (resting + 1e-9), 1)
        weights *= 1 - unknown * excused[found]
        return [
            self._occlusion(found, weights, fits, flow.put) + prediction.cost(rival.pose)
            for rival, fits in zip(rivals, explained, strict=True)
        ]

    def _is_world(self, cameras: np.ndarray) -> bool:
        """Whether these sightings are of proven landmarks, or lie in views so far apart that no object is in both."""
        if np.count_nonzero(self._landmarks.trust[(cameras >= 0).any(axis=1)] > TRUSTED) >= MIN_INLIERS:
            return True
        seeing = self._sums(cameras, np.ones(cameras.shape)) >= MIN_INLIERS
        return bool(self._apart[seeing][:, seeing].any())

    def _occlusion(self, found: np.ndarray, weights: np.ndarray, fits: np.ndarray, put: np.ndarray) -> float:
        total = self._sums(found, weights)
        attached, movers = (~fits & part & (weights > 0) for part in (put, ~put))
        cost, stray = 0.0, STRAY * LEAST_WEIGHT
        for (presence, growth), part in (ATTACHED, attached), (MOVER, movers):
            shares = self._sums(found, part * weights) / (total + stray)
            cost += float((presence * np.minimum(10 * shares, 1) - growth * np.log(1 - 0.95 * shares)).sum())

        # The vehicle ends somewhere, unless a whole camera has stuck.
        landmarks, stuck = self._landmarks, self._sums(found, fits * weights) < STUCK * total
        parts = landmarks.triangulated(np.flatnonzero((attached & ~stuck[found]).any(axis=1)))
        beyond = np.count_nonzero(landmarks.records["inverse_range"][parts] * self._reach < 1)
        cost += IMPOSSIBLE * (beyond >= max(WITNESSES, 0.25 * len(parts)))
        # Nothing passes behind all of the world.
        paired = found.min(axis=1) >= 0
        world, passing = (
            self._farthest(paired & (fits & (weights > 0)).all(axis=1)),
            self._farthest(paired & movers.all(axis=1), 0.5),
        )
        cost += IMPOSSIBLE * (world is not None and passing is not None and BEHIND * passing < world)
        # No object moves in one camera and stands in another.
        torn = np.count_nonzero(paired & movers.any(axis=1) & (fits & put).any(axis=1))
        return cost + IMPOSSIBLE * (torn >= max(WITNESSES, 0.25 * np.count_nonzero(paired)))

    def _farthest(self, chosen: np.ndarray, share: float = 0.2) -> float | None:
        """The inverse range beyond which this share of the chosen landmarks lie."""
        ranges = np.sort(self._landmarks.records["inverse_range"][chosen])
        return float(ranges[int(share * len(ranges))]) if len(ranges) >= WITNESSES else None

    def _sums(self, found: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(found.ravel() + 1, weights.ravel(), self._count + 1)[1:]
