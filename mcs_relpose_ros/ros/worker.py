"""The estimator's thread: frames from the inbox, through the odometry, to the outputs."""

import logging
import threading
import time
from collections import deque
from dataclasses import replace

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation.drawing import draw_features
from mcs_relpose_ros.io.dataset import Gyro, Orientation, Wheels
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.io.sync import Group
from mcs_relpose_ros.mapping.worker import PATIENCE
from mcs_relpose_ros.odometry import Estimate, Odometry
from mcs_relpose_ros.ros.calibration import Calibration
from mcs_relpose_ros.ros.files import resolve_path
from mcs_relpose_ros.ros.frames import FrameDecoder
from mcs_relpose_ros.ros.imu_odometry import ImuOdometry
from mcs_relpose_ros.ros.inbox import Inbox
from mcs_relpose_ros.ros.mounts import Mounts, with_mounts
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.settings import AllSettings
from mcs_relpose_ros.ros.start import Start, initial_pose

_log = logging.getLogger(__name__)
_REFINED_EVERY = 1.0
"""Seconds between two looks at the refined calibration."""


class Worker(threading.Thread):
    """The public attributes are for the monitor to read."""

    def __init__(
        self,
        decoder: FrameDecoder,
        mounts: Mounts,
        calibration: Calibration,
        settings: AllSettings,
        inbox: Inbox,
        outputs: Outputs,
    ) -> None:
        super().__init__(name="estimator", daemon=True)
        _, self._options, self._settings = settings
        self.latest: Estimate | None = None
        """With the stamps of the robot's clock, as it was published."""
        self.published = 0
        self.usable = np.zeros(len(decoder.rig), int)
        """In how many frames each camera gave usable features."""
        self.failures = 0
        self.failure = ""
        """Why the latest frame that failed did so."""
        self.faults: tuple[str, ...] = ()
        self.beginning = Start(self._settings, self._options.wait_for_scale)
        self.imu_odometry = ImuOdometry(outputs.publish_imu_odometry)
        self.frame_ms: deque[float] = deque(maxlen=100)
        self._decoder, self._mounts, self._calibration = decoder, mounts, calibration
        self._inbox, self._outputs = inbox, outputs
        self._cameras, self._placed = decoder.rig, mounts.found
        stored = resolve_path(self._options.map) if self._options.map else None
        # A short memory works in line, so that the node gives what an offline run does.
        background = self._settings.mapping or stored is not None
        self.odometry = Odometry(decoder.rig, self._settings, decoder.masks, map=stored, background=background)
        """Other threads may call only its methods for the map."""
        self._odometry_lock = threading.Lock()
        self._given_pose: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=1)
        self._refined_at = 0.0

    def run(self) -> None:
        while work := self._inbox.take():
            with self._odometry_lock:
                try:
                    self._step(*work)
                except InputError as error:
                    self.failure, self.failures = str(error), self.failures + 1
                except Exception as error:  # On a robot, one lost frame is better than no odometry.
                    self.failure, self.failures = f"{type(error).__name__}: {error}", self.failures + 1
                    _log.exception("the estimator failed on a frame and restarts from the last pose")
                    self.odometry.restart()
        self.odometry.close()

    def reset(self) -> None:
        with self._odometry_lock:
            self.odometry.reset()
            self.beginning = Start(self._settings, self._options.wait_for_scale)
            self._forget()

    def set_pose(self, T_map_body: np.ndarray, covariance: np.ndarray) -> None:
        """It takes effect with the next frame."""
        self._given_pose.append((T_map_body, covariance))

    def give_way(self) -> None:
        """Wait, though not for long, while a frame is being processed. Python runs one thread at a time."""
        if self._odometry_lock.acquire(timeout=PATIENCE):
            self._odometry_lock.release()

    def stop(self) -> None:
        self._inbox.close()
        self.join(timeout=0.5)

    def _step(self, group: Group, samples: list[Gyro | Orientation], wheels: tuple[Wheels, ...]) -> None:
        began = time.perf_counter()
        images = self._decoder.decode(group.items)
        self._prepare(group.clock_jumped)  # Ahead of the samples, which a restart forgets.
        for sample in samples:
            feed(self.odometry, sample)
        for twist in wheels:
            self.odometry.add_wheels(twist.stamp, twist.speed, twist.yaw_rate, twist.lateral)
        if all(image is None for image in images):
            return
        estimate = self._as_given(self.odometry.process(group.stamp, images, group.stamps), group)
        if held := self.beginning.holds(estimate, group.stamp):
            self.odometry.catch_up()
        self._outputs.publish(estimate, only_step=held)
        self.frame_ms.append(1e3 * (time.perf_counter() - began))
        extrapolator = self.odometry.extrapolator() if self._outputs.wants_imu_odometry and not held else None
        start = group.stamp + round(1e9 * self._inbox.imu_time_shift)
        self.imu_odometry.latest = (start, extrapolator) if extrapolator else None
        self.usable += estimate.cameras
        self.latest, self.faults, self.published = estimate, self.odometry.faults(), self.published + 1
        for warning in estimate.warnings:
            _log.warning(warning)
        self._outputs.publish_landmarks(estimate.stamp, self.odometry.landmarks)
        self._outputs.publish_features(estimate.stamp, lambda: draw_features(images, self.odometry.features()))
        if began - self._refined_at > _REFINED_EVERY:
            refined, self._refined_at = self.odometry.refined_rig(), began
            self._calibration.rigs = self._calibration.given, refined
            self._inbox.imu_time_shift = refined.imu_time_shift

    def _prepare(self, clock_jumped: bool) -> None:
        """Tell the odometry what has changed since the frame before."""
        # A camera's first image had another size than its calibration, or TF has placed a sensor.
        if self._decoder.rig is not self._cameras or self._mounts.found is not self._placed:
            self._cameras, self._placed = self._decoder.rig, self._mounts.found
            rig = with_mounts(self._cameras, self._placed)
            self.odometry.restart(rig, self._decoder.masks)
            self._calibration.rigs = rig, rig
        if clock_jumped:
            self.odometry.restart()
            self._forget()
        # With `level`, the present tilt is needed first.
        if self._given_pose and not (self._settings.level and self.beginning.waiting_for):
            level = self.latest.T_map_body if self.latest and self._settings.level and self.latest.level else None
            self.odometry.set_pose(*initial_pose(*self._given_pose.pop(), level))

    def _as_given(self, estimate: Estimate, group: Group) -> Estimate:
        """Inside, time runs steadily. The rest of the robot goes by the images' own stamps."""
        stamp = group.stamp if group.given_stamp is None else group.given_stamp
        previous = self.latest.stamp if self.latest and estimate.previous_stamp != estimate.stamp else stamp
        same = (stamp, previous) == (estimate.stamp, estimate.previous_stamp)
        return estimate if same else replace(estimate, stamp=stamp, previous_stamp=previous)

    def _forget(self) -> None:
        self._outputs.forget()
        self.imu_odometry.latest = None
