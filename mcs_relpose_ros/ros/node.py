"""The odometry node."""

import logging
from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.ros import upstream
from mcs_relpose_ros.ros.base_frame import placements
from mcs_relpose_ros.ros.monitor import Monitor
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.parameters import ConfiguredNode
from mcs_relpose_ros.ros.pipeline import Pipeline
from mcs_relpose_ros.ros.process import RosLogHandler, run_process
from mcs_relpose_ros.ros.rig_source import RigSource
from mcs_relpose_ros.ros.settings import NodeSettings, RigSettings

_log = logging.getLogger(__name__)
_NAME = "mcs_relpose"


class OdometryNode(ConfiguredNode):
    """Waits until the rig is known, then runs a pipeline for it."""

    def __init__(self) -> None:
        super().__init__(_NAME, known=(RigSettings, NodeSettings, Settings))
        self._settings = self.declare(RigSettings), self.declare(NodeSettings), self.declare(Settings)
        wiring, options, _ = self._settings
        self._rig_source = RigSource(self, wiring, options)
        self._outputs = Outputs(self, options)
        self._monitor = Monitor(self)
        self._pipeline: Pipeline | None = None
        self.create_service(Trigger, "~/reset", self._reset)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # Simulated time stands still just when a report is needed.
        self.create_timer(0.1, self._connect, clock=steady)
        self.create_timer(1.0, self._report, clock=steady)
        _log.info(upstream.describe())

    def stop(self) -> None:
        if self._pipeline:
            self._pipeline.worker.stop()

    def _connect(self) -> None:
        if self._pipeline:
            self._pipeline.adapt()
        elif found := self._rig_source.poll():
            rig, T_base_body = found
            self._pipeline = Pipeline(self, rig, T_base_body, self._outputs, self._settings)
            for subscription, placement in zip(self._pipeline.cameras, placements(rig, T_base_body), strict=True):
                _log.info(f"{subscription.topic}: {placement}")

    def _report(self) -> None:
        if self._pipeline:
            self._monitor.report(self._pipeline)
            self._outputs.publish_path()
        else:
            self._monitor.report_waiting(self._rig_source.waiting_for)

    def _reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._pipeline:
            self._pipeline.worker.reset()
        response.success, response.message = True, "the pose is back at the origin"
        _log.info(response.message)
        return response


def _spin(log_handler: RosLogHandler, interrupted: Callable[[], bool]) -> None:
    node = OdometryNode()
    log_handler.logger = node.get_logger()
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not interrupted():
            executor.spin_once()  # The timers end each wait soon enough for a signal.
    finally:
        node.stop()


def main() -> int:
    return run_process(_NAME, _spin)
