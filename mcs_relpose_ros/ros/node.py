"""The odometry node."""

import logging
import time
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.checks import finite_array
from mcs_relpose_ros.ros import upstream
from mcs_relpose_ros.ros.base_frame import place_of, placements
from mcs_relpose_ros.ros.conversions import pose_in
from mcs_relpose_ros.ros.listener import listener_for
from mcs_relpose_ros.ros.maps import Maps
from mcs_relpose_ros.ros.monitor import Monitor
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.parameters import ConfiguredNode
from mcs_relpose_ros.ros.pipeline import Pipeline
from mcs_relpose_ros.ros.process import RosLogHandler, run_process
from mcs_relpose_ros.ros.rig_source import RigSource
from mcs_relpose_ros.ros.settings import NODE_KINDS, NodeSettings, OdometrySettings, RigSettings
from mcs_relpose_ros.ros.transforms import Transforms

_log = logging.getLogger(__name__)
_NAME = "mcs_relpose"
_TEND_EVERY, _REPORT_EVERY = 0.1, 1.0
"""Seconds on the wall clock: simulated time stands still just when a report is needed."""


class OdometryNode(ConfiguredNode):
    """Waits until the rig is known, then runs a pipeline for it."""

    def __init__(self) -> None:
        super().__init__(_NAME, known=NODE_KINDS)
        self._settings = self.declare(RigSettings), self.declare(NodeSettings), self.declare(OdometrySettings)
        wiring, options, _ = self._settings
        self._listener = listener_for(self)
        self._transforms = Transforms(self, self._listener)
        self._rig_source = RigSource(self, self._transforms, wiring, options)
        self._outputs = Outputs(self, self._transforms, options)
        self._monitor = Monitor(self)
        self._pipeline: Pipeline | None = None
        self._initial_pose = self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._take_pose, 1)
        self._given_pose: tuple[np.ndarray, np.ndarray] | None = None
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/save_calibration", self._save_calibration)
        self._maps = Maps(self, self._settings)
        self._maps.start()
        _log.info(upstream.describe())

    def run(self, interrupted: Callable[[], bool]) -> None:
        listener = self._listener
        tended = reported = time.monotonic()
        while not interrupted():
            if self._pipeline:
                self._pipeline.listen(_TEND_EVERY)
            else:
                listener.spin_once(_TEND_EVERY)
            now = time.monotonic()
            if now - tended >= _TEND_EVERY:
                tended, reporting = now, now - reported >= _REPORT_EVERY
                self._tend(thoroughly=reporting)
                if reporting:
                    reported += _REPORT_EVERY * ((now - reported) // _REPORT_EVERY)
                    listener.spin_once(0.0)  # For what nothing else waits for, such as a publisher's QoS warning.
                    self._report()

    def stop(self) -> None:
        if self._pipeline:
            self._pipeline.worker.stop()
        self._maps.stop()

    def _tend(self, thoroughly: bool) -> None:
        if self._pipeline:
            self._pipeline.tend(thoroughly)
            self._listener.drain(self._initial_pose)
        elif found := self._rig_source.poll():
            self._pipeline = Pipeline(self, self._listener, self._transforms, found, self._outputs, self._settings)
            self._rig_source.close()
            self._maps.worker = self._pipeline.worker
            rig = self._pipeline.calibration.given
            for name, placement in zip(self._pipeline.camera_names, placements(rig), strict=True):
                _log.info(f"{name}: {placement}")
        if self._pipeline and self._given_pose:
            self._pipeline.worker.set_pose(*self._given_pose)
            self._given_pose = None

    def _report(self) -> None:
        # Only the report's stamp needs /clock, which a simulator may send a thousand times a second.
        for subscription in self.subscriptions:
            if subscription.msg_type is Clock:
                self._listener.drain(subscription)
        if self._pipeline:
            self._monitor.report(self._pipeline)
            self._outputs.publish_path()
        else:
            self._monitor.report_waiting(self._rig_source.waiting_for)

    def _take_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame, wanted = message.header.frame_id.lstrip("/"), self._settings[1].map_frame
        try:
            if wanted and frame not in ("", wanted):
                raise InputError(f"it is in {frame}, not in {wanted}; set RViz's fixed frame to {wanted}")
            self._given_pose = (
                finite_array(pose_in(message.pose.pose), "the pose"),
                message.pose.covariance.reshape(6, 6),
            )
            _log.info(f"the initial pose is at {place_of(self._given_pose[0])} m in the map")
        except InputError as error:
            _log.error(f"ignoring the initial pose: {error}")

    def _reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._pipeline:
            self._pipeline.worker.reset()
        response.success, response.message = True, "the pose is back at the origin"
        _log.info(response.message)
        return response

    def _save_calibration(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """On success the message is the file's path, and nothing else."""
        try:
            if not self._pipeline:
                raise InputError(f"there is no calibration yet: waiting for {self._rig_source.waiting_for}")
            response.success, response.message = True, str(self._pipeline.calibration.save())
            _log.info(f"saved the refined calibration as {response.message}")
        except InputError as error:
            response.success, response.message = False, str(error)
            _log.error(f"cannot save the calibration: {error}")
        return response


def _spin(log_handler: RosLogHandler, interrupted: Callable[[], bool]) -> None:
    node = OdometryNode()
    log_handler.logger = node.get_logger()
    try:
        node.run(interrupted)
    finally:
        node.stop()


def main() -> int:
    return run_process(_NAME, _spin)
