"""When the gyro and the accelerometer join the window, when they leave it, and why."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.geometry.poses import inverse, log_so3, rotation_angle
from mcs_relpose_ros.inertial.accelerometer import MAX_MISFIT
from mcs_relpose_ros.inertial.alignment import Alignment, align
from mcs_relpose_ros.inertial.drift import Drift
from mcs_relpose_ros.inertial.gyro import GyroReading
from mcs_relpose_ros.sensors.learnt import Learnt
from mcs_relpose_ros.window.scale import Scale
from mcs_relpose_ros.window.state import Block, Frame
from mcs_relpose_ros.window.window import Window

SURPRISE = 0.015
"""Radians by which the gyro alone must differ from a constant velocity to steer the tracks. They cope with less."""
KEYFRAME_INTERVAL = 0.4  # seconds, while the accelerometer is in use
SHORTEST_PATH, LONGEST_PATH, PATH_NODES = 0.4, 3.0, 14
ALIGN_INTERVAL = 0.19  # seconds between attempts
METRIC_SIGMA = 0.02  # relative: a scale this certain from the accelerometer is metric
SCALE_MARGIN = 3.0  # on that, so that the window can still mend it
SCALE_WOBBLE = 0.002  # of a step, as the window revises its scale
UNMODELLED_ACCELERATION = 0.02  # m/s^2
AUDIT_INTERVAL = 1.5  # seconds between two comparisons of the cameras' scale with the accelerometer's
DISPUTE, DISPUTE_SIGMAS = 0.08, 4.0  # relative, and standard deviations
FELT_TILT, TILT = math.radians(4), math.radians(0.7)  # of gravity from the mean reading, and from the window


class Imu:
    """The IMU in one window."""

    def __init__(self, learnt: Learnt, window: Window, scale: Scale, with_accelerometer: bool) -> None:
        self._window, self._scale, self._links = window, scale, window.links
        self.samples, self.model = window.links.samples, window.links.model
        self.gyro, self.accelerometer, self._with_accelerometer = learnt.gyro, learnt.accelerometer, with_accelerometer
        self.state = "missing"
        """Of the gyro, in the open frame."""
        self._path: deque[tuple[int, np.ndarray]] = deque()  # stamps, and poses chained from the steps
        self._epoch, self._size, self._aligned_at = -1, window.size, 0
        self._step_variances: deque[float] = deque(maxlen=21)
        self._velocity_variance = 1.0
        self._felt, self._felt_frames, self._was_joined = np.zeros(3), 0, False
        self._audited_at, self._audits = 0, np.zeros(2)  # the sums of the sizes' weights, and of the weighted sizes

    @property
    def dispute(self) -> Fault | None:
        """If the cameras' metric path is not of the size that the accelerometer feels."""
        weight, total = self._audits.tolist()
        if not weight or abs(total / weight - 1) < max(DISPUTE, DISPUTE_SIGMAS / math.sqrt(weight)):
            return None
        return Fault(Kind.SCALES_DISAGREE, ("the accelerometer",), total / weight)

    def reading(self, t0: int, t1: int) -> GyroReading:
        return self.gyro.between(t0, t1)

    def predict(self, frame: Frame) -> tuple[bool, GyroReading]:
        """Improve an open frame's guessed pose. Returns whether the IMU carried it there in full, and the turn."""
        latest = self._window.latest
        reading = self.reading(latest.stamp, frame.stamp)
        self.state = reading.state
        if reading.R_old_new is None:
            return False, reading
        if self._links.accelerometer and self._velocity_variance < 0.3**2:
            self._links.carry(latest, frame)
            return True, reading
        turned = latest.pose[:3, :3] @ reading.R_old_new
        if rotation_angle(turned.T @ frame.pose[:3, :3]) > SURPRISE:
            frame.pose[:3, :3] = turned
        return False, reading

    def angle(self, reference: Frame, frame: Frame) -> tuple[float, float] | None:
        """The rotation since the reference frame and its standard deviation, for the known-angle solvers."""
        if self.state != "used":
            return None
        reading = self.reading(reference.stamp, frame.stamp)
        self.state = reading.state
        return (reading.angle, reading.angle_sigma) if reading.state == "used" else None

    def check(self, last: Frame, frame: Frame, sigma: float | None) -> bool:
        """Judge the gyro by a located frame, unless `sigma` is None because the cameras are in doubt, and link it.

        Returns whether the gyro has just joined.
        """
        if not self.samples.count:
            return False
        window, gyro, links = self._window, self.gyro, self._links
        if sigma is not None:
            gyro.observe(last.stamp, frame.stamp, last.pose[:3, :3].T @ frame.pose[:3, :3], sigma)
        if links.active and not gyro.refined:
            links.stop()
            self._forget(links.own)
        joins = not links.active and gyro.knows_mount
        if joins:
            links.start(mount_given=gyro.R_given is not None)
            gyro.refined = True
            for old, new in pairwise(window.keyframes):
                self.link(old, new)
        self.link(window.keyframes[-1], frame)
        return joins

    def link(self, old: Frame, new: Frame) -> None:
        sound = self._links.active and self.gyro.disagreed_at <= old.stamp
        new.link = old if sound and self.gyro.between(old.stamp, new.stamp).state == "used" else None

    def wants_keyframe(self) -> bool:
        """Sooner if the link to the last one is broken, so that the next can begin."""
        latest, keyframe = self._window.latest, self._window.keyframes[-1]
        if not self._links.accelerometer:
            waiting = self._is_unsteady() and self.samples.accelerations_since < math.inf
            return waiting and latest.seconds_since(keyframe) > 0.25 * KEYFRAME_INTERVAL - 0.01
        return latest.seconds_since(keyframe) > KEYFRAME_INTERVAL * (1 if latest.link else 0.25) - 0.01

    def follow(self, last: Frame, frame: Frame, covariance: np.ndarray) -> bool:
        """Note a refined step and its covariance. Returns whether the accelerometer has just joined."""
        if not (self._with_accelerometer and self.samples.count):
            return False
        window, links = self._window, self._links
        if len(covariance) > 6:
            self._velocity_variance = float(covariance.diagonal()[6:].mean())
        path = self._path
        if self._size != window.size:
            self._stretch(window.size / self._size)
        if (
            self._epoch != window.epoch
            or self._is_unsteady()
            or self.state not in ("used", "learning")
            or not path
            or path[-1][0] != last.stamp
        ):
            path.clear()
            self._step_variances.clear()
            path.append((last.stamp, np.eye(4)))
            self._epoch = window.epoch
        path.append((frame.stamp, path[-1][1] @ inverse(last.pose) @ frame.pose))
        while 1e-9 * (frame.stamp - path[0][0]) > LONGEST_PATH:
            path.popleft()
        wobble = SCALE_WOBBLE * window.distance(last, frame)
        self._step_variances.append(sum(covariance.diagonal().tolist()[:3]) / 3 + wobble**2)
        span, waited = 1e-9 * (frame.stamp - path[0][0]), 1e-9 * (frame.stamp - self._aligned_at)
        if self._scale.metric and min(span, 1e-9 * (frame.stamp - self._audited_at)) > AUDIT_INTERVAL:
            self._audit(frame)
        if links.accelerometer or span < SHORTEST_PATH - 0.01 or len(path) < 5 or 0 < waited < ALIGN_INTERVAL:
            return False
        self._aligned_at = frame.stamp
        return self.accelerometer.is_usable(self.samples.seconds(path[0][0])) and links.active and self._join(frame)

    def review(self) -> None:
        """After a keyframe's adjustment: the accelerometer leaves if it no longer fits."""
        links, latest = self._links, self._window.latest
        if links.accelerometer and latest.link and links.newest:
            usable = self.accelerometer.is_usable(self.samples.seconds(latest.link.stamp))
            if not (usable and self.accelerometer.bears(links.newest.error)):
                links.leave_world()
                self._forget([links.own[1], links.own[2], links.own[4]])
                self.model.accelerometer_bias[:] = 0

    def drift(self) -> Drift | None:
        """How a pose that follows the IMU from the latest frame would stray; None if the IMU cannot carry it."""
        links, model = self._links, self.model
        covariance = self._window.adjustment.marginal(links.own[:3]) if links.accelerometer else None
        if covariance is None:
            return None
        by_errors = np.hstack([-self._window.latest.pose[:3, :3] @ model.R_body_imu, np.eye(3)])
        acceleration = (by_errors @ covariance[3:, 3:] @ by_errors.T).trace() / 3 + UNMODELLED_ACCELERATION**2
        rate = covariance[:3, :3].trace() / 3
        return Drift(self._velocity_variance, acceleration, rate, model.accelerometer_noise, model.gyro_noise)

    def twist(self, frame: Frame) -> np.ndarray:
        """Of a frame that the IMU has carried."""
        turn = self.reading(frame.stamp - 10**7, frame.stamp).R_old_new
        spin = np.zeros(3) if turn is None else 100 * log_so3(turn)
        return np.concatenate([frame.row.velocity @ frame.pose[:3, :3] - np.cross(spin, self.model.position), spin])

    def gravity(self) -> tuple[np.ndarray, float] | None:
        """In the world, with its direction's doubt. Until the accelerometer has joined, the mean of what it felt."""
        self._was_joined |= self._links.accelerometer
        if self._links.accelerometer:
            return self.model.gravity, TILT
        if self._was_joined or self.why_not_level():
            return None
        latest = self._window.latest
        if (felt := self.accelerometer.felt(self.samples.seconds(latest.stamp) + self.model.shift)) is None:
            return None
        self._felt_frames += 1
        self._felt += (latest.pose[:3, :3] @ self.model.R_body_imu @ felt - self._felt) / min(self._felt_frames, 100)
        return -self._felt, FELT_TILT

    @property
    def refutes_gravity(self) -> bool:
        """Whether the accelerometer, which alone has said where up is, turns out not to fit the images."""
        return "fit" in self.accelerometer.faults and not (self._was_joined or self.dispute)

    def why_not_level(self) -> str:
        """Empty if the accelerometer can say where up is."""
        if not self._with_accelerometer or self.samples.accelerations_since == math.inf:
            return "no accelerometer is in use"
        if self.refutes_gravity:
            return "the accelerometer contradicts the images, so up may be anywhere"
        if not (self.gyro.knows_mount or (self.gyro.R_given is not None and self.gyro.state == "learning")):
            return "the IMU's mount is not known; give it in the calibration or in TF, or turn about two axes"
        return ""

    def _stretch(self, factor: float) -> None:
        for _, pose in self._path:
            pose[:3, 3] += (factor - 1) * self._window.travel(pose)
        self._step_variances = deque((factor**2 * old for old in self._step_variances), self._step_variances.maxlen)
        self._size = self._window.size

    def _is_unsteady(self) -> bool:
        """A guessed scale changes from step to step until keyframes hold it, and would pass for an acceleration."""
        return not self._scale.metric and len(self._window.keyframes) < 3

    def _align(self, frame: Frame, size_sigma: float) -> tuple[Alignment, np.ndarray]:
        stride = math.ceil(len(self._path) / PATH_NODES)
        stamps, poses = zip(*list(self._path)[::-stride][::-1], strict=True)
        times, world = np.array([self.samples.seconds(s) for s in stamps]), frame.pose @ inverse(poses[-1]) @ poses
        sigmas = math.sqrt(median(self._step_variances) * stride), size_sigma
        return align(self.samples.table, self.model, times, world, self._window.state.middle, *sigmas), times

    def _audit(self, frame: Frame) -> None:
        self._audited_at = frame.stamp
        if self._links.active and self.accelerometer.is_usable(self.samples.seconds(self._path[0][0])):
            found = self._align(frame, 1e3)[0]
            if found.misfit < MAX_MISFIT and found.size_sigma < 0.2 * found.size:
                variance = found.size_sigma**2 * max(found.misfit, 0.25)  # the steps' own sigmas are cautious
                weight = 1 / (variance + (DISPUTE / DISPUTE_SIGMAS) ** 2)
                self._audits = 0.9 * self._audits + (weight, weight * found.size)

    def _join(self, frame: Frame) -> bool:
        metric = self._scale.metric
        found, times = self._align(frame, max(self._scale.sigma, 0.01) if metric else 1e3)
        if not metric and found.size_sigma > METRIC_SIGMA * found.size:
            return False
        if not self.accelerometer.admits(found, times[-1] - times[0]):
            return False
        self._start(found, times, metric)
        return True

    def _start(self, found: Alignment, times: np.ndarray, metric: bool) -> None:
        window = self._window
        if not metric:
            self._scale.adopt(1 / found.size, SCALE_MARGIN * found.size_sigma / found.size)
        elif self._scale.held:
            self._scale.adopt(sigma=self._scale.sigma)
        self.model.gravity[:] = found.gravity
        for frame in {*window.keyframes, *window.recent}:
            time = self.samples.seconds(frame.stamp)
            frame.row.velocity[:] = [np.interp(time, times, axis) for axis in found.velocities.T]
            if frame.link and self.samples.seconds(frame.link.stamp) < times[0] - ALIGN_INTERVAL:
                frame.link = None
        self._links.admit_accelerometer()
        self._velocity_variance = 0.1**2

    def _forget(self, blocks: list[Block]) -> None:
        self._window.adjustment.forget([*blocks, *(row.velocity_block for row in self._window.state.rows)])
        self._path.clear()
