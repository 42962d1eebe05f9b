"""The frames in the window, and all that may be done to them. It is the one owner of the state."""

import math
from collections import deque

import numpy as np

from mcs_relpose_ros.geometry.poses import between, exp_so3, log_se3, log_so3, renormalised, rotation_angle, separation
from mcs_relpose_ros.window._locate import locate
from mcs_relpose_ros.window._tally import median_change
from mcs_relpose_ros.window.adjustment import LOSS_WIDTH, Adjustment
from mcs_relpose_ros.window.instruments import KEYFRAMES, RECENT, Instruments
from mcs_relpose_ros.window.landmarks import Landmarks
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.sweeps import Sweeps

RAYLEIGH_MEDIAN = 1.177
MAX_NOISE = 4.0  # beyond it outliers would pass for noise, and raise it further
STEP_MARGIN = 1.3  # neighbouring sightings share part of their errors
LONG_STRIDE = 0.2  # radians of parallax between two keyframes
ROUGH_LOSSES, MAX_REVIEWS = (40.0, 8.0), 10
IDLE_PARALLAX, IDLE_TURN = 0.02, 0.1  # between the neighbours of a keyframe that adds no new view


class Window:
    """Keyframes, and the `latest` located frame, which may be the last of them.

    Errors are in the sightings' own standard deviations; `noise` is their measured size in those units.
    """

    def __init__(self, instruments: Instruments) -> None:
        self._instruments, self.state = instruments, instruments.state
        self.state.clear()
        self.landmarks, self.calibration, self.links = Landmarks(self.state), instruments.calibration, instruments.links
        self.sweeps = Sweeps(self.state, max(abs(camera.time_shift) for camera in instruments.rig.cameras))
        self.adjustment = Adjustment(instruments, self.landmarks, self.sweeps)
        self.keyframes: list[Frame] = []
        self.recent: deque[Frame] = deque(maxlen=RECENT)
        self.epoch, self.size = 0, 1.0
        """The number of fresh starts, between which poses do not fit together; and the product of all rescalings."""
        self._next_id = 0
        self._residuals = np.zeros((len(self.state.landmarks), 2, 2))

    @property
    def latest(self) -> Frame:
        return self.recent[-1]

    @property
    def frames(self) -> list[Frame]:
        return self.keyframes if self.latest is self.keyframes[-1] else [*self.keyframes, self.latest]

    @property
    def reference(self) -> Frame:
        """The first view for two-view estimates: far enough back for parallax, near enough for the present motion."""
        return next(frame for frame in self.recent if frame.stamp >= self.keyframes[-1].stamp)

    @property
    def noise(self) -> float:
        return self.adjustment.noise

    def open(self, stamp: int, delays: np.ndarray) -> Frame:
        """A frame without sightings, at the latest's state. Its storage is reused unless it is accepted."""
        used = {frame.row.number for frame in (*self.keyframes, *self.recent)}
        row = next(row for row in self.state.rows if row.number not in used)
        row.sightings.cameras.fill(-1)
        if self.recent:
            row.motion[:] = self.latest.row.motion
        self._next_id += 1
        frame = Frame(self._next_id, stamp, delays, row)
        was_free = self.sweeps.free
        self.sweeps.notice([*self.keyframes, *self.recent, frame])
        if was_free and not self.sweeps.free:
            self.adjustment.forget(row.sweep_block for row in self.state.rows)
        return frame

    def close(self) -> None:
        """Hand what the window has learnt of the sensors to the next one."""
        self.adjustment.leave_all()
        self._instruments.prior = self.adjustment.prior

    def begin(self, frame: Frame) -> None:
        """Start afresh from this frame."""
        self.adjustment.leave_all()
        self.epoch, self.adjustment.noise = self.epoch + 1, max(self.noise, 1.0)
        self.keyframes.clear()
        self.recent.clear()
        frame.twist = frame.tie = frame.link = None
        self.recent.append(frame)
        self.keyframes.append(frame)

    def locate(self, frame: Frame, slack: float = 1.0, mounts: np.ndarray | None = None) -> np.ndarray:
        """Fit an open frame to the landmarks as they are, from its pose. Returns each sighting's error."""
        state, sweeps = self.state, self.sweeps
        frame.pose[:] = renormalised(frame.pose)
        reach = 0.5 * self.distance(self.keyframes[-1], frame) + 0.002 / self.landmarks.typical_inverse_range
        sigmas = sweeps.sigmas(self.latest, frame.seconds_since(self.latest)) if sweeps.free else None
        noise, mounts = slack * self.noise, state.mounts if mounts is None else mounts
        return locate(
            frame.row.motion, mounts, state.landmarks, *frame.sightings, noise, LOSS_WIDTH * noise, reach, sigmas
        )

    def errors(self, frame: Frame, slack: float) -> np.ndarray:
        """As `locate`, but the frame stays where it is."""
        state, noise = self.state, slack * self.noise
        return locate(frame.row.motion, state.mounts, state.landmarks, *frame.sightings, noise, noise, 0, None)

    def accept(self, frame: Frame, error: float | None = None) -> None:
        """Make a located frame the latest. `error` is the median of its sightings'."""
        if error is not None:
            self.adjustment.noise += 0.3 * (min(max(0.3, error / RAYLEIGH_MEDIAN), MAX_NOISE) - self.noise)
        self.sweeps.measure(frame, self.latest, self.recent[-2] if len(self.recent) > 1 else None, self.keyframes)
        self.recent.append(frame)

    def keep(self) -> None:
        """Make the latest frame a keyframe."""
        if self.latest is not self.keyframes[-1]:
            self.keyframes.append(self.latest)

    def shrink(self, remember: bool) -> None:
        """Drop the keyframes that are too many, keeping their information if `remember` is set.

        This must follow each `keep`, but can wait for the next frame, which has less to do.
        """
        while len(frames := self.keyframes) > KEYFRAMES:
            # A rig that hovers or stands keeps its older keyframes, and with them its parallax.
            idle = (k for k in range(1, len(frames) - RECENT) if self._is_idle(frames[k - 1], frames[k + 1]))
            leaving = frames[next(idle, 0) if remember else 0]
            self.adjustment.marginalise(frames, leaving, remember)
            self.calibration.pass_on(1 / KEYFRAMES)
            frames.remove(leaving)

    def adjust(self, hold_scale: bool, iterations: int = 1, loss: float = LOSS_WIDTH) -> None:
        """Refine all frames but the first pose.

        This is the one place where past poses change; the recent ones between keyframes move along.
        """
        keyframe, latest = self.keyframes[-1], self.latest
        if keyframe is latest and len(self.keyframes) > 1:
            keyframe = self.keyframes[-2]
        before = keyframe.pose.copy(), latest.pose.copy()
        self.adjustment.whole(self.frames, hold_scale, iterations, loss)
        passed = [frame for frame in self.recent if keyframe.stamp < frame.stamp < latest.stamp]
        if passed:
            old, new = (_correction(pose, frame.pose) for pose, frame in zip(before, (keyframe, latest), strict=True))
            for frame in passed:
                change = old + (new - old) * (frame.seconds_since(keyframe) / latest.seconds_since(keyframe))
                frame.pose[:3, 3] += change[:3]
                frame.pose[:3, :3] = exp_so3(change[3:]) @ frame.pose[:3, :3]
        if self.sweeps.free and latest.twist is not None and len(self.recent) > 1:
            last = self.recent[-2]  # the next frame's acceleration is measured from this twist
            latest.twist = log_se3(between(last.pose, latest.pose), latest.seconds_since(last))

    def settle(self, hold_scale: bool, rough: bool, review: bool) -> bool:
        """Adjust, and with `review` go on until the calibration has come to rest. Returns whether it moved far.

        A `rough` window may be pixels from its optimum, so the loss starts wide.
        """
        for attempt in range(MAX_REVIEWS):
            for loss in ROUGH_LOSSES if rough or attempt else ():
                self.adjust(hold_scale, 3, loss)
            self.adjust(hold_scale)
            if not (review and self.review(ROUGH_LOSSES[-1] if rough or attempt else LOSS_WIDTH)):
                break
            self.adjustment.forget_frames()  # they were weighed and sifted under the wrong calibration
        return attempt > 0

    def review(self, loss: float = LOSS_WIDTH) -> bool:
        """Weigh the evidence on the calibration and the scale. Returns whether the calibration is to move far."""
        # Without one of the cameras, errors of the lenses would pass for a contradiction.
        complete = all(self.latest.sightings.counts(len(self.state.mounts)))
        evidence = self.adjustment.evidence(self.frames, loss)
        # A patch that is found again from far away is placed with a bias, as by a poor lens.
        stride = self.parallax() / max(len(self.frames) - 1, 1)
        return self.calibration.review(evidence, self.noise * max(1, stride / LONG_STRIDE), complete, self.parallax())

    def parallax(self) -> float:
        """Radians across the window, at the typical range."""
        return self.distance(self.keyframes[0], self.latest) * self.landmarks.typical_inverse_range

    def survey(self) -> tuple[np.ndarray, float]:
        """The latest frame's (slots, 2, 2) residuals, and the noise of their changes since the last call.

        An error that a sighting keeps from frame to frame cancels in a step, so the second is what a step suffers.
        """
        residuals = self.adjustment.bundle.survey(self.latest.row.number)
        change, self._residuals = median_change(residuals, self._residuals), residuals
        return residuals, STEP_MARGIN * max(0.1, change / RAYLEIGH_MEDIAN) if change else self.noise

    def camera_axes(self, frame: Frame) -> np.ndarray:
        """Each camera's axes at its exposure, in the body's at the frame's stamp."""
        if not self.sweeps.free:
            return self.calibration.rotations.copy()
        return frame.pose[:3, :3].T @ self.state.camera_poses(frame)[:, :, :3]

    def distance(self, old: Frame, new: Frame) -> float:
        return separation(old.pose, new.pose, self.state.middle)

    def travel(self, T_old_new: np.ndarray) -> np.ndarray:
        """How a motion of the body moves the middle of the rig: the part of it that scales."""
        return self.state.middles(T_old_new) - self.state.middle

    def band(self, first: int, second: int) -> float:
        """Radians by which two cameras of the latest frame may point otherwise than their poses say."""
        frame, typical = self.latest, self.landmarks.typical_inverse_range
        pointing, seconds = self.calibration.doubts(first, second)
        sweep = frame.row.sweep.tolist()
        band = 1.5 * (pointing + seconds * (math.hypot(*sweep[3:]) + typical * math.hypot(*sweep[:3])))
        if self.sweeps.free:
            times = frame.delays + self.calibration.shifts
            sigmas = frame.tie.sigmas if frame.tie else self.sweeps.sigmas(None, 0)
            band += float(abs(times[first] - times[second]) * (sigmas[3] + typical * sigmas[0]))
        return band

    def rescale(self, factor: float, origin: np.ndarray) -> None:
        """Scale the path of the rig's middle and the landmarks' ranges, about a point of the world."""
        state = self.state
        poses = state.motions["pose"].reshape(-1, 4, 4)
        poses[:, :3, 3] += (factor - 1) * (state.middles(poses) - origin)
        for frame in {*self.keyframes, *self.recent}:
            for twist in frame.row.sweep, frame.twist:
                if twist is not None:
                    twist[:3] += (factor - 1) * (twist[:3] + np.cross(twist[3:], state.middle))
            if frame.tie:
                frame.tie.bend[:3] *= factor
        self.landmarks.rescale(factor, origin)
        self.size *= factor
        self.adjustment.leave_all()

    def transform(self, T_new_old: np.ndarray) -> None:
        """Move the whole window in the world. It must not have a prior on any frame yet."""
        poses = self.state.motions["pose"].reshape(-1, 4, 4)
        poses[:] = T_new_old @ poses
        self.landmarks.transform(T_new_old)

    def remount(self, camera: int, change: np.ndarray, covariance: np.ndarray, frame: Frame) -> None:
        """A camera has changed just before this frame, as for Calibration.correct: forget what it showed earlier."""
        self.drop_camera(camera, keep=frame)
        self.calibration.correct(camera, change, covariance)

    def drop_camera(self, camera: int, keep: Frame | None = None) -> None:
        """Forget a camera's sightings, but for one frame's."""
        for row in self.state.rows:
            if not keep or row is not keep.row:
                row.sightings.cameras[row.sightings.cameras == camera] = -1

    def drop_thin_matches(self) -> None:
        """Forget what lone cameras saw of other cameras' landmarks."""
        if self.calibration.lone.any():
            first, second = self.state.cameras[..., 0], self.state.cameras[..., 1]
            second[(first >= 0).any(axis=0) & self.calibration.lone[second]] = -1

    def _is_idle(self, old: Frame, new: Frame) -> bool:
        parallax = self.distance(old, new) * self.landmarks.typical_inverse_range
        return parallax < IDLE_PARALLAX and rotation_angle(between(old.pose, new.pose)) < IDLE_TURN


def _correction(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.concatenate([after[:3, 3] - before[:3, 3], log_so3(after[:3, :3] @ before[:3, :3].T)])
