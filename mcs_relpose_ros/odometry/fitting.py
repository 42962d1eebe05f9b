"""One motion from some sightings: 2-AC RANSAC gives it, and the trusted landmarks refine it."""

import numpy as np

from mcs_relpose_ros.estimation import RelativePose
from mcs_relpose_ros.geometry.poses import between, exp_so3, inverse, log_so3, make_pose, rotation_angle
from mcs_relpose_ros.odometry.hypothesis import MIN_INLIERS, OUTLIER_ERROR, Angle, Hypothesis, Knock
from mcs_relpose_ros.odometry.standstill import Flow
from mcs_relpose_ros.odometry.two_view import TwoView
from mcs_relpose_ros.window._tally import median, sift
from mcs_relpose_ros.window.calibration import SOME_PARALLAX
from mcs_relpose_ros.window.landmarks import FIRST_TRUST, TRUSTED
from mcs_relpose_ros.window.scale import Scale
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import Window

AMPLE = 60  # landmarks in both views; with more, one pairing of cameras for each is enough
CONFIDENCE = 0.9  # the landmarks judge the hypothesis, and the predicted pose is another
MAX_SAMPLES = 30  # enough for four inliers in ten
ROTATION_MARGIN = 0.25  # radians beyond the expected rotation that the solvers search
CLEAR_MAJORITY, LEAST_SUPPORT = 0.7, 0.2  # shares of the votes
LENIENCE = 4.0  # toward young landmarks that two cameras see, when many sightings do not fit
MAX_SLACK, MIN_FOUND = 10.0, 0.3  # errors over the noise, given this share of the tracks
MIN_KNOCK, MAX_KNOCK = 5e-4, 0.1  # radians


class Fitter:
    def __init__(self, window: Window, scale: Scale, solver: TwoView) -> None:
        self._window, self._scale, self.solver = window, scale, solver

    def fit(
        self, frame: Frame, start: np.ndarray, cameras: np.ndarray, flow: Flow, angle: Angle, settling: bool
    ) -> Hypothesis | None:
        """From the Motion record `start`. The frame's own motion and cameras serve as scratch."""
        window, seen, vote = self._window, frame.sightings, self._window.landmarks.vote
        frame.row.motion[:], seen.cameras[:] = start, cameras
        if flow.split:
            seen.cameras[flow.put] = -1  # they fit a standstill perfectly and never wear out, so they would win
        everyone, limit = vote(seen)[1], OUTLIER_ERROR * window.noise
        relative = self._two_views(frame, angle)
        solver, errors = relative.solver if relative else "", self._locate(frame)
        count, support = vote(seen, errors, high=limit)
        minority = count < 0.5 * seen.total()
        if relative and (minority or support < CLEAR_MAJORITY * everyone):
            # A moving object can win a two-view vote, and a few trusted landmarks can then be bent to suit it.
            first, frame.row.motion[:] = frame.row.motion.copy(), start
            others = self._locate(frame)
            if (votes := vote(seen, others, high=limit))[1] > (0.7 if minority else 1.1) * support:
                solver, errors, (count, support) = "", others, votes
            else:
                frame.row.motion[:] = first
        slack, knock = 1.0, None
        if count < CLEAR_MAJORITY * seen.total():
            # The trusted landmarks may all lie in one part of the view, and the lenses' errors then show in the rest.
            young = (window.landmarks.trust < TRUSTED) & (seen.cameras >= 0).all(axis=1)
            errors[young] /= LENIENCE
            count, support = vote(seen, errors, high=limit)
        if support < 0.9 * everyone:
            if not settling and (knock := self._find_knock(frame, errors, limit, start)):
                mounts = window.state.mounts.copy()
                mounts["rotation"][knock.camera] = (
                    window.calibration.rotations[knock.camera] @ exp_so3(knock.turn)
                ).ravel()
                errors = window.locate(frame, mounts=mounts)
            elif settling and seen.total() > MIN_FOUND * window.latest.sightings.total():
                better = np.quantile(np.minimum(errors[seen.cameras >= 0], 1e6), 0.4)
                slack = min(max(float(better) / window.noise, 1), MAX_SLACK)
                errors = window.locate(frame, slack) / slack if slack > 1 else errors
            count, support = vote(seen, errors, high=limit)
        if count < MIN_INLIERS or support < LEAST_SUPPORT * everyone:
            return None
        error, fits = sift(window.landmarks.records, seen.cameras, errors, limit, MIN_INLIERS), seen.cameras >= 0
        if flow.split:
            seen.cameras[:] = np.where(flow.put, cameras, -1)
            fits |= window.errors(frame, slack) < slack * limit
        kept = np.where(fits if flow.attached is None else fits & ~flow.attached, cameras, -1)
        figures = count, error, relative, solver, self.solver.matches, slack, support / everyone
        return Hypothesis(frame.row.motion.copy(), kept, fits, *figures, knock)

    def _locate(self, frame: Frame) -> np.ndarray:
        """Ranges that no motion has shown yet can absorb any length, so a first step is kept near its guess."""
        window, latest = self._window, self._window.latest
        if self._scale.metric or len(window.keyframes) > 1:
            return window.locate(frame)
        longest = 2 * window.distance(latest, frame) + SOME_PARALLAX / 3 / window.landmarks.typical_inverse_range
        errors = window.locate(frame)
        if (length := window.distance(latest, frame)) < longest:
            return errors
        frame.pose[:3, 3] += (
            (longest / length - 1) * latest.pose[:3, :3] @ window.travel(between(latest.pose, frame.pose))
        )
        return window.errors(frame, 1.0)

    def _two_views(self, frame: Frame, angle: Angle) -> RelativePose | None:
        """2-AC RANSAC from the reference frame. Its motion replaces the frame's guessed pose."""
        window, reference = self._window, self._window.reference
        expected = between(reference.pose, frame.pose)
        axes = window.camera_axes(reference), window.camera_axes(frame)
        max_rotation = rotation_angle(expected) + ROTATION_MARGIN
        relative = self.solver.between((reference.sightings, frame.sightings), axes, angle, max_rotation, AMPLE)
        if relative:
            step = inverse(make_pose(relative.R, relative.t))
            if window.sweeps.free or not (relative.scale_observable and self._scale.metric):
                self._scale.borrow_length(step, expected)
            frame.pose[:] = reference.pose @ step
        return relative

    def _find_knock(self, frame: Frame, errors: np.ndarray, limit: float, start: np.ndarray) -> Knock | None:
        """A camera whose proven landmarks have all moved at once, by a pure rotation, has turned on its mount."""
        window, cameras = self._window, frame.sightings.cameras
        trusted = (window.landmarks.trust > FIRST_TRUST)[:, None] & (cameras >= 0)
        if not window.calibration.enabled or np.count_nonzero(trusted & (errors < limit)) < 2 * MIN_INLIERS:
            return None
        for camera in range(len(window.calibration.rotations)):
            own = trusted & (cameras == camera)
            if np.count_nonzero(own) < 2 * MIN_INLIERS or median(errors[own]) < limit:
                continue
            located, everyone = frame.row.motion.copy(), cameras.copy()
            before = window.state.camera_poses(frame)[camera]
            cameras[~own] = -1
            alone = window.locate(frame)
            after, own_pose = window.state.camera_poses(frame)[camera], frame.pose.copy()
            frame.row.motion[:], cameras[:] = located, everyone
            turn = before[:, :3].T @ after[:, :3]
            parallax = np.linalg.norm(after[:, 3] - before[:, 3]) * window.landmarks.typical_inverse_range
            if median(alone[own]) < limit and max(MIN_KNOCK, 2 * parallax) < rotation_angle(turn) < MAX_KNOCK:
                expected, axes = start["pose"].reshape(4, 4), window.calibration.rotations
                own_surprise, surprise = (rotation_angle(between(expected, pose)) for pose in (own_pose, frame.pose))
                if len(axes) == 2 and own_surprise < surprise:
                    # Of two cameras that disagree, the one that bears out the motion so far has stayed.
                    camera = 1 - camera
                    turn = axes[camera].T @ between(own_pose, frame.pose)[:3, :3] @ axes[camera]
                    frame.pose[:] = own_pose
                return Knock(camera, log_so3(turn))
        return None
