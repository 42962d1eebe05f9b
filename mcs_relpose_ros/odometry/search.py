"""Finds the latest frame's landmarks when tracking cannot: a wide search, 2-AC RANSAC, a guided search, a check."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.estimation import Correspondences, RelativePose
from mcs_relpose_ros.frontend import _tracking
from mcs_relpose_ros.frontend._tracking import View
from mcs_relpose_ros.frontend.asift import AsiftExtractor
from mcs_relpose_ros.frontend.search import Candidates, search
from mcs_relpose_ros.frontend.tracker import Tracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse, make_pose
from mcs_relpose_ros.odometry.hypothesis import MIN_INLIERS, OUTLIER_ERROR, Angle, Hypothesis, Refound
from mcs_relpose_ros.odometry.prediction import Prediction
from mcs_relpose_ros.odometry.two_view import TwoView
from mcs_relpose_ros.odometry.verification import likeness
from mcs_relpose_ros.sensors.imu import Imu
from mcs_relpose_ros.window._exposures import camera_poses
from mcs_relpose_ros.window._locate import locate
from mcs_relpose_ros.window._tally import median
from mcs_relpose_ros.window.adjustment import LOSS_WIDTH
from mcs_relpose_ros.window.landmarks import FIRST_TRUST
from mcs_relpose_ros.window.state import Frame, Sightings
from mcs_relpose_ros.window.window import Window

MAX_SAMPLES = 300
RESECTIONS = 10
MIN_SEEDS = 6  # sightings that must agree before the others are looked for
SLACK = 2.0  # a patch seen from far away is located less well
WAYS, ELSEWHERE = (1.0, 1.25, 0.75), 0.15  # of the predicted way; and radians of parallax that make another place
BEYOND_DOUBT, UNEXPLAINED = 0.9, 0.1  # of the landmarks that should be in view; and of those that a rival finds
NEAR = 3.0  # seconds for which less proof is needed


class _Shared(NamedTuple):
    camera: int
    source: View
    target: View


class Search:
    def __init__(
        self, window: Window, tracker: Tracker, imu: Imu, solver: TwoView, asift: AsiftExtractor | None
    ) -> None:
        self._window, self._tracker, self._imu, self._solver, self._asift = window, tracker, imu, solver, asift

    def attempt(self, frame: Frame, prediction: Prediction, hint: Hypothesis | None) -> Hypothesis | None:
        """Changes nothing. A `hint` is checked like any other pose, if the search finds none."""
        window, tracker, latest = self._window, self._tracker, self._window.latest
        slots = latest.sightings.sighted()
        slots = slots[window.landmarks.trust[slots] > 0.3 * FIRST_TRUST]  # none of an object that moves
        if len(slots) < MIN_SEEDS:
            return None
        old, new = (
            Sightings(latest.sightings.cameras[slots], latest.sightings.table[slots]),
            Sightings.empty(len(slots)),
        )
        found = Refound(slots, np.empty((len(slots), _tracking.TEMPLATE_BYTES), np.uint8), old, new)
        _tracking.recut(tracker.sources, found.templates, old)
        views = enumerate(zip(tracker.sources, tracker.views, strict=True))
        shared = [_Shared(index, a, b) for index, (a, b) in views if a and b]
        reading, axes = self._imu.reading(latest.stamp, frame.stamp), window.calibration.rotations.copy()
        angle = (reading.angle, reading.angle_sigma) if reading.state == "used" else None
        for index, source, target in shared:
            turn = np.eye(3) if reading.R_old_new is None else axes[index].T @ reading.R_old_new.T @ axes[index]
            roll = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
            search(index, source, Candidates(target, tracker.grids[index]), roll, found.templates, old, new)
        relative = self._solver.between((old, new), (axes, axes), angle, None)
        hypothesis = self._complete(frame, prediction, relative, shared, found)
        if not hypothesis and hint:
            new.cameras.fill(-1)
            hypothesis = self._complete(frame, prediction, hint.relative, shared, found, hint.pose)
        if not hypothesis and self._asift:
            new.cameras.fill(-1)
            hypothesis = self._complete(frame, prediction, self._by_asift(self._asift, angle), shared, found)
        return hypothesis and self._further_on(frame, prediction, shared, hypothesis)

    def _further_on(self, frame: Frame, prediction: Prediction, shared: list[_Shared], near: Hypothesis) -> Hypothesis:
        """In a row of like bays the nearest matches best. It is wrong if a further one explains what it cannot."""
        start, way = self._window.latest.pose[:3, 3], prediction.pose[:3, 3] - self._window.latest.pose[:3, 3]
        beyond = np.linalg.norm(near.pose[:3, 3] - start) + ELSEWHERE / self._window.landmarks.typical_inverse_range
        for share in WAYS if near.share < BEYOND_DOUBT else ():
            if near.refound and share * np.linalg.norm(way) > beyond:
                found = near.refound._replace(new=Sightings.empty(len(near.refound.slots)))
                far = self._complete(
                    frame, prediction, None, shared, found, make_pose(near.pose[:3, :3], start + share * way)
                )
                if far and np.count_nonzero(far.fits & ~near.fits) > max(MIN_INLIERS, UNEXPLAINED * far.inliers):
                    return far
        return near

    def _by_asift(self, asift: AsiftExtractor, angle: Angle) -> RelativePose | None:
        old, new = (
            asift.describe([view.pyramid[0] if view else None for view in views])
            for views in (self._tracker.sources, self._tracker.views)
        )
        rig = Rig([self._window.calibration.camera(index) for index in range(len(self._tracker.views))])
        return self._solver.estimate(Correspondences.from_pixels(rig, *asift.match(old, new)), angle, None)

    def _complete(
        self,
        frame: Frame,
        prediction: Prediction,
        relative: RelativePose | None,
        shared: list[_Shared],
        found: Refound,
        pose: np.ndarray | None = None,
    ) -> Hypothesis | None:
        """From a pose, a two-view motion or else the latest pose, look for all the landmarks where they belong."""
        window, mounts, latest = self._window, self._window.state.mounts, self._window.latest
        (slots, templates, old, new), motion = found, prediction.motion.copy()
        landmarks, noise = window.landmarks.records[slots], SLACK * window.noise
        step = inverse(make_pose(relative.R, relative.t)) if relative else np.eye(4)
        motion["pose"] = (latest.pose @ step if pose is None else pose).ravel()
        landmarks["trust"] = np.maximum(landmarks["trust"], 0.1)
        reach = 0.1 / window.landmarks.typical_inverse_range

        def support(start: np.ndarray) -> int:
            errors = locate(start, mounts, landmarks, *new, noise, LOSS_WIDTH * noise, reach)
            return int(np.count_nonzero(errors < OUTLIER_ERROR * noise))

        def fit() -> np.ndarray:
            errors = locate(motion, mounts, landmarks, *new, noise, LOSS_WIDTH * noise, reach)
            new.cameras[~(errors < OUTLIER_ERROR * noise)] = -1
            return errors[new.cameras >= 0] / SLACK

        before = window.state.camera_poses(latest)
        if new.total():
            turned, level = motion.copy(), motion.copy()
            level["pose"] = latest.pose.ravel()
            if 2 * (most := support(motion)) < new.total():
                for other in (other for at in (turned, level) for other in self._resections(at, landmarks, old, new)):
                    if (count := support(other)) > most:
                        motion[:], most = other, count
            if len(fit()) < MIN_SEEDS and not relative:
                return None
        for _ in range(2):
            after, tables = camera_poses(motion, mounts, frame.delays), (templates, old, new)
            for i, source, target in shared:
                _tracking.follow(i, source, target, before[i], after[i], True, np.zeros(1, np.int32), *tables)
            if len(errors := fit()) < MIN_SEEDS:
                return None
        lenses = {index: window.calibration.camera(index) for index, _, _ in shared}
        after = camera_poses(motion, mounts, frame.delays)
        if not (share := likeness(landmarks, old, new, lenses, before, after, frame.seconds_since(latest) < NEAR)):
            return None
        cameras = np.full_like(frame.sightings.cameras, -1)
        cameras[slots] = new.cameras
        figures = len(errors), median(errors), relative, relative.solver if relative else "", self._solver.matches
        return Hypothesis(motion, cameras, cameras >= 0, *figures, share=share, refound=found)

    def _resections(
        self, motion: np.ndarray, landmarks: np.ndarray, old: Sightings, new: Sightings
    ) -> Iterator[np.ndarray]:
        """The motion at other positions, each from a single AC: a patch's growth gives its landmark's new range.

        Two views lose the translation when only far landmarks are shared, but those landmarks' ranges still show it.
        """
        latest, known = self._window.latest, landmarks["inverse_range"] ** 2 > 9 * landmarks["variance"]
        slots, sides = np.nonzero((new.cameras >= 0) & (known & (landmarks["inverse_range"] > 0))[:, None])
        poses, stride = camera_poses(motion, self._window.state.mounts, latest.delays), len(slots) // RESECTIONS + 1
        for slot, side in zip(slots[::stride].tolist(), sides[::stride].tolist(), strict=True):
            landmark, then, now = landmarks[slot], old.table[slot, side], new.table[slot, side]
            shrunk = np.linalg.norm(then["tangent"]) / np.linalg.norm(now["tangent"])
            camera = poses[new.cameras[slot, side]]
            point = landmark["anchor"] + landmark["direction"] / landmark["inverse_range"]
            way = camera[:, :3] @ now["ray"] * shrunk * np.linalg.norm(point - latest.pose[:3, 3])
            moved = motion.copy()
            moved["pose"].reshape(4, 4)[:3, 3] += point - way - camera[:, 3]
            yield moved
