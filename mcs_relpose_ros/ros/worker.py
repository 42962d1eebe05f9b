"""The estimator's thread: frames from the inbox, through the odometry, to the outputs."""

import logging
import threading
import time
from collections import deque
from typing import Any

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation.drawing import draw_features
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io.dataset import Gyro, Orientation
from mcs_relpose_ros.io.images import check_size
from mcs_relpose_ros.io.sync import Group
from mcs_relpose_ros.odometry import Estimate, Odometry
from mcs_relpose_ros.ros.base_frame import in_base_frame
from mcs_relpose_ros.ros.inbox import Inbox
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.upstream import Decoder

_log = logging.getLogger(__name__)


class Worker(threading.Thread):
    """The public attributes are for the monitor to read."""

    def __init__(self, odometry: Odometry, rig: Rig, T_base_body: np.ndarray, inbox: Inbox, outputs: Outputs) -> None:
        super().__init__(name="estimator", daemon=True)
        self.latest: Estimate | None = None
        self.published = 0
        self.bad_images = 0
        self.image_errors = [""] * len(rig)
        """Why each camera's latest bad image was refused. The monitor clears them."""
        self.frame_ms: deque[float] = deque(maxlen=100)
        self._odometry, self._rig, self._inbox, self._outputs = odometry, rig, inbox, outputs
        self._T_base_body = None if np.array_equal(T_base_body, np.eye(4)) else T_base_body
        self._decoders = [Decoder() for _ in rig.cameras]
        self._odometry_lock = threading.Lock()

    def run(self) -> None:
        while work := self._inbox.take():
            with self._odometry_lock:
                try:
                    self._step(*work)
                except InputError as error:
                    _log.warning(f"dropped a frame: {error}")
                except Exception:  # On a robot, one lost frame is better than no odometry.
                    _log.exception("the estimator failed on a frame and restarts from the last pose")
                    self._odometry.restart()
        self._odometry.close()

    def reset(self) -> None:
        with self._odometry_lock:
            self._odometry.reset()
            self._outputs.clear_path()

    def stop(self) -> None:
        self._inbox.close()
        self.join(timeout=0.5)

    def _step(self, frame: Group, samples: list[Gyro | Orientation]) -> None:
        began = time.perf_counter()
        if frame.clock_jumped:
            self._odometry.restart()
            self._outputs.clear_path()
        for sample in samples:
            if isinstance(sample, Gyro):
                self._odometry.add_gyro(sample.stamp, sample.rate)
            else:
                self._odometry.add_orientation(sample.stamp, sample.quaternion)
        images = [self._decode(camera, message) for camera, message in enumerate(frame.items)]
        if all(image is None for image in images):
            return
        estimate = self._odometry.process(frame.stamp, images)
        if self._T_base_body is not None:
            estimate = in_base_frame(estimate, self._T_base_body)
        if not all(np.isfinite(value).all() for value in vars(estimate).values() if isinstance(value, np.ndarray)):
            raise FloatingPointError("the estimate is not finite")
        self._outputs.publish(estimate)
        self.frame_ms.append(1e3 * (time.perf_counter() - began))
        self.latest, self.published = estimate, self.published + 1
        for warning in estimate.warnings:
            _log.warning(warning)
        self._outputs.publish_features(frame.stamp, lambda: draw_features(images, self._odometry.features()))

    def _decode(self, index: int, message: Any) -> np.ndarray | None:
        """A bad image costs only its own camera this frame."""
        if message is None:
            return None
        try:
            image = self._decoders[index].decode(message)
            check_size(image, self._rig.cameras[index])
        except InputError as error:
            self.bad_images += 1
            self.image_errors[index] = str(error)
            return None
        return image
