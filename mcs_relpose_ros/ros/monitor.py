"""The node's health, for /diagnostics and the log."""

import logging
import math
import statistics
from collections.abc import Iterator

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from mcs_relpose_ros.geometry.changes import Change, changes
from mcs_relpose_ros.io.sync import DEFAULT_TOLERANCE
from mcs_relpose_ros.mapping.outline import MapStatus
from mcs_relpose_ros.odometry import Estimate
from mcs_relpose_ros.reporting.continuous import MAX_LEVELLED
from mcs_relpose_ros.ros.pipeline import Pipeline
from mcs_relpose_ros.ros.process import Throttle

_log = logging.getLogger(__name__)
_LEVELS = {
    logging.INFO: DiagnosticStatus.OK,
    logging.WARNING: DiagnosticStatus.WARN,
    logging.ERROR: DiagnosticStatus.ERROR,
}
_CALIBRATION, _LEVEL, _SEARCHING, _SLOW_REPEAT = "calibration", "level", "searching", 300.0
"""These may last for the whole run, so the log seldom repeats them."""
_SILENT, _STARTING_REPORTS = "silent", 2
"""A publisher takes a moment to find a new subscriber, which is not worth a line in the log."""
_TILTED = 1.0
_FAULT = "fault"
"""The odometry warns of its own faults as they begin, and the worker logs that."""

_Finding = tuple[str, int, str]
"""The kind of a problem, its log level, and a sentence."""


class Monitor:
    """Each report covers the time since the one before. A problem that lasts is logged again every few seconds."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._throttle, self._slow_throttle = Throttle(), Throttle(_SLOW_REPEAT)
        self._counts: dict[str, int] = {}
        self._reports, self._map_state = 0, "off"

    def report_waiting(self, what: str) -> None:
        self._report([("waiting", logging.WARNING, f"waiting for {what}")], {})

    def report(self, pipeline: Pipeline) -> None:
        self._reports += 1
        moved = changes(*pipeline.calibration.rigs)
        findings = [*self._input_findings(pipeline), *self._estimate_findings(pipeline)]
        findings += [*self._map_findings(pipeline.worker.odometry.map_status()), *self._large_changes(moved)]
        self._report(findings, _values(pipeline) | {f"{change.sensor} calibration": change.text for change in moved})

    def _increase(self, name: str, count: int) -> int:
        before, self._counts[name] = self._counts.get(name, 0), count
        return count - before

    def _input_findings(self, pipeline: Pipeline) -> Iterator[_Finding]:
        streams = zip(pipeline.cameras, pipeline.synchronizer.streams(), strict=True)
        silent = [camera for camera, stream in streams if not self._increase(camera.topic, stream.received)]
        if silent:
            reasons = "; ".join(camera.why_silent() for camera in silent)
            yield _SILENT, logging.WARNING, f"waiting for images on {reasons}"
        if len(silent) < len(pipeline.cameras):
            if mismatch := pipeline.synchronizer.mismatch():
                narrowed = pipeline.settings[0].sync_tolerance < DEFAULT_TOLERANCE
                yield "stamps", logging.WARNING, mismatch + " (sync_tolerance)" * narrowed
            for name, sensor in pipeline.sensors.expected.items():
                if not self._increase(name, sensor.received):
                    yield name, logging.WARNING, f"waiting for the {name} on {sensor.why_silent()}"
        if pipeline.outputs.edges.is_behind:
            options = pipeline.settings[1]
            edge = f"TF from {options.odom_frame} to {options.base_frame}"
            yield "tf", logging.WARNING, f"waiting for {edge}, which map_frame needs while publish_tf is false"
        if dropped := self._increase("dropped", pipeline.inbox.dropped):
            yield "slow", logging.WARNING, f"frames come faster than they are processed: dropped {dropped} more"
        for i, camera in enumerate(pipeline.cameras):
            error, pipeline.decoder.errors[i] = pipeline.decoder.errors[i], ""
            if error:
                yield camera.topic, logging.ERROR, f"{camera.topic}: {error}"

    def _estimate_findings(self, pipeline: Pipeline) -> Iterator[_Finding]:
        estimate = pipeline.worker.latest
        if failed := self._increase("failures", pipeline.worker.failures):
            yield "failure", logging.ERROR, f"the estimator failed on {failed} frames: {pipeline.worker.failure}"
        # A slow camera is missing from most frames, and is not blind.
        usable = zip(pipeline.camera_names, pipeline.worker.usable.tolist(), strict=True)
        blind = [name for name, frames in usable if not self._increase(f"{name} usable", frames)]
        if not self._increase("published", pipeline.worker.published) or estimate is None:
            return
        for fault in pipeline.worker.faults:
            yield _FAULT, logging.WARNING, fault.removesuffix(".")
        if estimate.status == "lost":
            yield "lost", logging.ERROR, "tracking is lost: the cameras do not give the pose"
        elif estimate.status != "initializing":
            if blind:
                yield "blind", logging.WARNING, f"no usable features from {', '.join(blind)}: going on with the rest"
            if estimate.status == "tracking" and estimate.scale_source == "unobserved":
                yield "scale", logging.WARNING, "no scale has been observed yet: the translation is not metric"
        if waiting_for := pipeline.worker.beginning.waiting_for:
            yield "held", logging.WARNING, f"no pose is published yet: waiting for {waiting_for}"
        if pipeline.settings[2].level and not estimate.level and (tilt := _tilt(estimate)) > _TILTED:
            lasting = tilt > math.degrees(MAX_LEVELLED)
            remedy = "call ~/reset, or set wait_for_scale" if lasting else "it is being turned level slowly"
            cause = f"gravity was found after the rig had set off; {remedy}"
            yield _LEVEL, logging.WARNING, f"the odom frame is {tilt:.0f} degrees from level: {cause}"
        if estimate.gyro in ("late", "gaps", "contradicts"):
            yield "gyro", logging.WARNING, f"the gyro is not used ({estimate.gyro})"

    def _map_findings(self, status: MapStatus) -> Iterator[_Finding]:
        before, self._map_state = self._map_state, status.state
        if status.state == "searching":
            yield _SEARCHING, logging.WARNING, "not localised: searching the map for the robot"
        elif status.state == "localised" != before:
            _log.info("localised in the map")
        if skipped := self._increase("skipped", status.skipped):
            yield "map", logging.WARNING, f"the map is behind: it left out {skipped} more keyframes"

    def _large_changes(self, moved: list[Change]) -> Iterator[_Finding]:
        if large := [f"{change.sensor} ({change.text})" for change in moved if change.large]:
            remedy = "call ~/save_calibration to keep the correction, or calibrate again"
            yield _CALIBRATION, logging.WARNING, f"the calibration was off for {', '.join(large)}: {remedy}"

    def _logs(self, kind: str) -> bool:
        if kind == _FAULT or (kind == _SILENT and self._reports <= _STARTING_REPORTS):
            return False
        return (self._slow_throttle if kind in (_CALIBRATION, _LEVEL, _SEARCHING) else self._throttle).allows(kind)

    def _report(self, findings: list[_Finding], values: dict[str, object]) -> None:
        for kind, level, text in findings:
            if self._logs(kind):
                _log.log(level, text)
        status = DiagnosticStatus(
            level=_LEVELS[max((level for _, level, _ in findings), default=logging.INFO)],
            name=f"{self._node.get_name()}: odometry",
            message="; ".join(text for _, _, text in findings) or "OK",
            hardware_id=self._node.get_fully_qualified_name(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)


def _tilt(estimate: Estimate) -> float:
    """Of the odom frame against the map's, in degrees. If that one is not level either, the odometry says why."""
    return math.degrees(math.acos(min(max(estimate.T_odom_body[2, :3] @ estimate.T_map_body[2, :3], -1), 1)))


def _values(pipeline: Pipeline) -> dict[str, object]:
    worker = pipeline.worker
    values: dict[str, object] = {
        "frames published": worker.published,
        "frames dropped": pipeline.inbox.dropped,
        "bad images": pipeline.decoder.bad_images,
        "frames failed": worker.failures,
        "map": worker.odometry.map_status(),
    }
    if worker.latest:
        for name in ("status", "scale_source", "solver", "gyro", "matches", "inliers"):
            values[name] = getattr(worker.latest, name)
        values["frame ms"] = f"{statistics.median(worker.frame_ms.copy()):.2f}"
    for stream in pipeline.synchronizer.streams():
        values[f"{stream.name} received"] = stream.received
        values[f"{stream.name} dropped"] = stream.dropped
        values[f"{stream.name} rate Hz"] = f"{stream.rate:.1f}"
        values[f"{stream.name} skew ms"] = f"{1e3 * stream.skew:.2f}"
    return values
