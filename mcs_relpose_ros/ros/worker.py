"""The estimator's thread: frames from the inbox, through the odometry, to the outputs."""

import logging
import threading
import time
from collections import deque

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation.drawing import draw_features
from mcs_relpose_ros.io.dataset import Frame, Gyro, Orientation
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.io.sync import Group
from mcs_relpose_ros.odometry import Estimate, Odometry, Settings
from mcs_relpose_ros.ros.calibration import Calibration
from mcs_relpose_ros.ros.frames import FrameDecoder
from mcs_relpose_ros.ros.imu_odometry import ImuOdometry
from mcs_relpose_ros.ros.inbox import Inbox
from mcs_relpose_ros.ros.mounts import Mounts, with_mounts
from mcs_relpose_ros.ros.outputs import Outputs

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
        settings: Settings,
        inbox: Inbox,
        outputs: Outputs,
    ) -> None:
        super().__init__(name="estimator", daemon=True)
        self.latest: Estimate | None = None
        self.published = 0
        self.failures = 0
        self.failure = ""
        """Why the latest frame that failed did so."""
        self.faults: tuple[str, ...] = ()
        self.imu_odometry = ImuOdometry(outputs.publish_imu_odometry)
        self.frame_ms: deque[float] = deque(maxlen=100)
        self._decoder, self._calibration, self._settings = decoder, calibration, settings
        self._inbox, self._outputs, self._mounts = inbox, outputs, mounts
        self._cameras, self._placed = decoder.rig, mounts.found
        self._odometry = Odometry(decoder.rig, settings, decoder.masks)
        self._odometry_lock = threading.Lock()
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
                    self._odometry.restart()
        self._odometry.close()

    def reset(self) -> None:
        with self._odometry_lock:
            self._odometry.reset()
            self._forget()

    def stop(self) -> None:
        self._inbox.close()
        self.join(timeout=0.5)

    def _step(self, group: Group, samples: list[Gyro | Orientation]) -> None:
        began = time.perf_counter()
        images = self._decoder.decode(group.items)
        if self._decoder.rig is not self._cameras or self._mounts.found is not self._placed:
            self._start_anew()
        if group.clock_jumped:  # Ahead of the samples, which a restart forgets.
            self._odometry.restart()
            self._forget()
        for sample in samples:
            feed(self._odometry, sample)
        if all(image is None for image in images):
            return
        estimate = feed(self._odometry, Frame(group.stamp, images, stamps=group.stamps))
        assert estimate is not None
        self._outputs.publish(estimate)
        self.frame_ms.append(1e3 * (time.perf_counter() - began))
        extrapolator = self._odometry.extrapolator() if self._outputs.wants_imu_odometry else None
        start = group.stamp + round(1e9 * self._inbox.imu_time_shift)
        self.imu_odometry.latest = (start, extrapolator) if extrapolator else None
        self.latest, self.faults, self.published = estimate, self._odometry.faults(), self.published + 1
        for warning in estimate.warnings:
            _log.warning(warning)
        self._outputs.publish_landmarks(group.stamp, self._odometry.landmarks)
        self._outputs.publish_features(group.stamp, lambda: draw_features(images, self._odometry.features()))
        if began - self._refined_at > _REFINED_EVERY:
            refined, self._refined_at = self._odometry.refined_rig(), began
            self._calibration.rigs = self._calibration.given, refined
            self._inbox.imu_time_shift = refined.imu_time_shift

    def _forget(self) -> None:
        self._outputs.forget()
        self.imu_odometry.latest = None

    def _start_anew(self) -> None:
        """A camera's first image had another size than its calibration, or TF has placed a sensor."""
        self._cameras, self._placed = self._decoder.rig, self._mounts.found
        rig = with_mounts(self._cameras, self._placed)
        self._odometry.close()
        self._odometry = Odometry(rig, self._settings, self._decoder.masks)
        self._calibration.rigs = rig, rig
        self._forget()
