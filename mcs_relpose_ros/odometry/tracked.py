"""Motion from video: tracked correspondences, 2-AC RANSAC, and a window of keyframes that refines its result."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.estimation import RelativePose
from mcs_relpose_ros.estimation.window import Angle, Window, median
from mcs_relpose_ros.frontend.tracker import HISTORY, Tracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse, make_pose, rotation_angle
from mcs_relpose_ros.odometry.chain import both
from mcs_relpose_ros.odometry.easing import Easing
from mcs_relpose_ros.odometry.estimate import Features, Status
from mcs_relpose_ros.odometry.scale import ScaleKeeper
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.odometry.standstill import Standstill, drop_attached
from mcs_relpose_ros.odometry.step import MIN_INLIERS, PATCH_RADIUS, Hint, Step
from mcs_relpose_ros.odometry.two_view import TwoView

OUTLIER_ERROR = 6.0  # in units of the measured noise
KEYFRAME_SHARE = 0.65  # of the last keyframe's sightings: with fewer left, a frame becomes the next
KEYFRAME_PARALLAX = 0.1  # radians, at the typical range
KEYFRAME_INTERVAL = 20  # moving frames
MAX_SAMPLES = 30  # enough for four inliers in ten
ROTATION_MARGIN = 0.25  # radians beyond the expected rotation that the solvers search


class _Fit(NamedTuple):
    relative: RelativePose | None
    matches: int
    attached: int
    """Sightings that were dropped as part of the vehicle."""
    solver: str
    inliers: int
    """Sightings that fit the landmarks; zero if the frame was not located."""


class TrackedMotion:
    def __init__(self, rig: Rig, settings: Settings, masks: Sequence[np.ndarray | None]) -> None:
        self._rig = rig
        across, tolerance = settings.pairs != "intra", 2 * settings.inlier_threshold
        self._tracker = Tracker(rig, masks, settings.features, across, tolerance, settings.threads)
        self._window = Window(np.array([camera.T_body_camera[:3, 3] for camera in rig.cameras]), self._tracker.slots)
        self._scale = ScaleKeeper(self._window)
        # The frames since the last keyframe that the tracker still has, with their poses in it. The first is the
        # reference of the two-view estimate: far enough back for parallax, near enough to show the present motion.
        self._recent: deque[tuple[int, np.ndarray]] = deque(maxlen=HISTORY)
        self._keyframe_count = 0
        self._standstill = Standstill(self._tracker.slots)
        self._solver = TwoView(rig, settings, MAX_SAMPLES)
        self.last_stamp: int | None = None
        self.restart()

    @property
    def reference_stamp(self) -> int | None:
        return self._recent[0][0] if self._recent else None

    def restart(self) -> None:
        self._tracker.forget()
        self._window.clear()
        self._scale.restart()
        self._easing = Easing()
        self._last_pose = np.eye(4)  # in the window's world
        self._standstill.resting, self._since_keyframe = False, 0
        self._found = self._tracker.current.cameras.copy()
        self._recent.clear()
        self.last_stamp = None

    def close(self) -> None:
        self._tracker.close()

    def step(self, images: Sequence[np.ndarray | None], hint: Hint) -> Step:
        tracker, window = self._tracker, self._window
        tracker.track(images, inverse(hint.T_last_body), hint.confident)
        self._found = tracker.current.cameras.copy()
        if self.last_stamp is None:
            return self._begin(hint)
        window.shrink(remember=self._scale.metric)
        if self._standstill.update(tracker.current, tracker.previous):
            return self._hold(hint)

        fit = self._solve(self._last_pose @ hint.T_last_body, hint)
        if tracker.current.count() + fit.attached < (0.6 if hint.confident else 0.9) * tracker.previous.count():
            fit = self._retry(window.pose.copy() if fit.inliers else self._last_pose @ hint.T_last_coasting, hint)
        if not fit.inliers and hint.confident:
            # The velocity itself may be what is wrong, and nothing corrects it while frames are lost.
            tracker.forget()
            fit = self._retry(self._last_pose.copy(), hint)
        return self._advance(fit, hint) if fit.inliers else self._begin(hint)

    def features(self) -> list[Features]:
        seen, features = self._tracker.current, []
        for index in range(len(self._rig)):
            found = self._found == index
            shapes = PATCH_RADIUS * seen.warps[found].reshape(-1, 2, 2)
            features.append(Features(seen.pixels[found], shapes, seen.cameras[found] >= 0))
        return features

    def _retry(self, guess: np.ndarray, hint: Hint) -> _Fit:
        self._tracker.retry(inverse(guess) @ self._last_pose)
        self._found = self._tracker.current.cameras.copy()
        return self._solve(guess, hint)

    def _solve(self, guess: np.ndarray, hint: Hint) -> _Fit:
        """2-AC RANSAC from the reference frame, then the fit of its motion to the landmarks."""
        tracker = self._tracker
        attached = drop_attached(tracker.current, tracker.previous)
        correspondences = tracker.current.correspondences(tracker.history[len(self._recent)])
        expected = rotation_angle(self._reference_pose()[:3, :3].T @ guess[:3, :3])
        relative = self._solver.estimate(correspondences, hint.angle, expected + ROTATION_MARGIN)
        return _Fit(relative, len(correspondences.cameras), attached, *self._locate(relative, guess))

    def _locate(self, relative: RelativePose | None, guess: np.ndarray) -> tuple[str, int]:
        """Fit the pose to the landmarks and drop the outliers. Returns the solver, and the inliers or zero."""
        window, seen = self._window, self._tracker.current
        window.observe(seen.cameras, seen.weights)
        limit, solver = OUTLIER_ERROR * window.noise, ""
        pose, errors = guess, np.full(seen.cameras.shape, np.inf)
        if relative:
            step = inverse(make_pose(relative.R, relative.t))
            reference = self._reference_pose()
            if not (relative.scale_observable and self._scale.metric):
                self._scale.borrow_length(step, inverse(reference) @ guess)
            solver, (pose, errors) = relative.solver, window.locate(reference @ step)
        count = np.count_nonzero(errors < limit)
        if count < 0.7 * seen.count():
            # No 2-AC sample exists with one camera left, and a moving object can win a two-view vote.
            other_pose, other_errors = window.locate(guess)
            if np.count_nonzero(other_errors < limit) > 1.1 * count:
                solver, pose, errors = "", other_pose, other_errors
        inliers = errors < limit
        count = np.count_nonzero(inliers)
        if count < max(MIN_INLIERS, 0.25 * seen.count()):
            return "", 0
        window.accept(pose, errors, inliers)
        seen.cameras[~inliers] = -1
        return solver, int(count)

    def _advance(self, fit: _Fit, hint: Hint) -> Step:
        """Refine a located frame and make it the last one."""
        window, relative = self._window, fit.relative
        self._since_keyframe += 1
        self._keyframe_count -= fit.attached
        is_keyframe = self._needs_keyframe()
        if relative:
            self._scale.audit(relative, inverse(self._reference_pose()) @ window.pose)
        angle = Angle(self._recent[0][1][:3, :3], *hint.angle) if hint.angle and fit.solver.startswith("ka") else None
        uncorrected = self._last_pose.copy()
        source = self._scale.refine(relative, self._last_pose, hint, angle, is_keyframe)

        axes = both(self._last_pose[:3, :3])
        travel = axes[:3, :3] @ window.travel(inverse(self._last_pose) @ window.pose)
        covariance = window.step_covariance(window.survey(self._tracker.current.inverse_ranges), travel)
        if not np.isfinite(covariance).all():
            return self._begin(hint)
        T_last_body = self._easing.apply(uncorrected, self._last_pose, window.pose, covariance)
        self._last_pose = window.pose.copy()
        self._finish(hint.stamp, is_keyframe)
        inliers = int(np.count_nonzero(relative.inliers)) if relative and fit.solver else min(fit.inliers, fit.matches)
        return Step(
            status="tracking",
            cameras=self._cameras_in_use(),
            T_last_body=T_last_body,
            covariance=axes.T @ covariance @ axes,
            scale_source=source,
            solver=fit.solver,
            matches=fit.matches,
            inliers=inliers,
            angle_rejected=self._solver.angle_rejected,
        )

    def _hold(self, hint: Hint) -> Step:
        window, seen = self._window, self._tracker.current
        count = seen.count()
        window.observe(seen.cameras, seen.weights)
        window.pose[:] = self._last_pose
        window.survey(seen.inverse_ranges)
        is_keyframe = self._is_depleted()
        self._finish(hint.stamp, is_keyframe)
        if is_keyframe:
            self._standstill.settle(seen)
        angle = 0.1 * median(seen.pixel_angles[seen.cameras >= 0])
        return Step(
            status="still",
            cameras=self._cameras_in_use(),
            covariance=np.diag(np.repeat([angle / window.typical_inverse_range, angle], 3) ** 2),
            scale_source="observed" if self._scale.metric else self._scale.fallback(hint),
            matches=count,
            inliers=count,
        )

    def _begin(self, hint: Hint) -> Step:
        """Start afresh from this frame, unless it is blank: then the next may still connect to the last good one."""
        first, tracker = self.last_stamp is None, self._tracker
        if tracker.corner_count() < 2 * MIN_INLIERS:
            tracker.rewind()
            self._found.fill(-1)
            return Step(status="lost", cameras=(False,) * len(self._rig), scale_source=self._scale.fallback(hint))
        self.restart()
        self._finish(hint.stamp, True)
        status: Status = "initializing" if first else "lost"
        return Step(status=status, cameras=self._cameras_in_use(), scale_source=self._scale.fallback(hint))

    def _needs_keyframe(self) -> bool:
        window = self._window
        travel = np.linalg.norm(window.pose[:3, 3] - window.keyframe_pose[:3, 3])
        parallax = travel * window.typical_inverse_range
        return bool(parallax > KEYFRAME_PARALLAX or self._since_keyframe >= KEYFRAME_INTERVAL or self._is_depleted())

    def _is_depleted(self) -> bool:
        tracker = self._tracker
        return tracker.current.count() < KEYFRAME_SHARE * self._keyframe_count or tracker.has_idle_camera()

    def _reference_pose(self) -> np.ndarray:
        return self._window.keyframe_pose @ self._recent[0][1]

    def _finish(self, stamp: int, is_keyframe: bool) -> None:
        if is_keyframe:
            self._add_keyframe()
        self._recent.append((stamp, inverse(self._window.keyframe_pose) @ self._last_pose))
        self.last_stamp = stamp

    def _add_keyframe(self) -> None:
        window, seen = self._window, self._tracker.current
        born = self._tracker.replenish(window.free_slots(self._tracker.slots // 3))
        born = born[seen.cameras[born, 0] >= 0]
        window.observe(seen.cameras, seen.weights)
        window.add_landmarks(born, seen.rays[born, 0], seen.inverse_ranges[born, 0])
        window.survey(seen.inverse_ranges)
        if self._scale.adopt_stereo(born[seen.cameras[born, 1] >= 0]) and window.keyframes:
            # The older landmarks have a guessed scale, and would outvote the new ones.
            self.restart()
            self._add_keyframe()
            return
        window.keep()
        self._recent.clear()
        self._found[born] = -1
        self._keyframe_count, self._since_keyframe = seen.count(), 0

    def _cameras_in_use(self) -> tuple[bool, ...]:
        return tuple((self._tracker.current.counts(len(self._rig)) >= 3).tolist())
