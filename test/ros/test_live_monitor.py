"""What /diagnostics says about the estimator. The pipeline runs in this process, where it can be made to fail."""

import time
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus

from benchmarks.node.feed import PERIOD
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.io.sync import Group
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.ros.conversions import image_message
from mcs_relpose_ros.ros.listener import listener_for
from mcs_relpose_ros.ros.monitor import Monitor
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.pipeline import Pipeline
from mcs_relpose_ros.ros.rig_source import Placement
from mcs_relpose_ros.ros.settings import NodeSettings, RigSettings
from mcs_relpose_ros.ros.transforms import Transforms


@pytest.fixture
def report_after_a_frame(ros, shuttle, monkeypatch, request):
    node, reports = rclpy.create_node("monitored"), []
    settings = RigSettings(), NodeSettings(), getattr(request, "param", Settings())
    listener, placement = listener_for(node), Placement(shuttle.rig, np.eye(4), {})
    transforms = Transforms(node, listener)
    pipeline = Pipeline(node, listener, transforms, placement, Outputs(node, transforms, settings[1]), settings)
    monitor = Monitor(node)
    monkeypatch.setattr(monitor._publisher, "publish", reports.append)
    monkeypatch.setattr(monitor, "_input_findings", lambda pipeline: ())
    worker = pipeline.worker

    def report():
        step = len(reports)
        messages = tuple(image_message(step * PERIOD, "", image) for image in shuttle.images(step))
        pipeline.inbox.put_frame(Group(step * PERIOD, messages))
        deadline = time.monotonic() + 60
        while worker.published + worker.failures <= step and time.monotonic() < deadline:
            time.sleep(0.005)
        with worker._odometry_lock:
            monitor.report(pipeline)
        return reports[-1].status[0]

    yield report
    worker.stop()
    node.destroy_node()


@pytest.mark.parametrize("error", [InputError("a refused frame"), ZeroDivisionError("a bug")], ids=str)
def test_a_failing_estimator_is_an_error_until_it_works_again(report_after_a_frame, monkeypatch, error):
    def fail(*_):
        raise error

    with monkeypatch.context() as broken:
        broken.setattr(Odometry, "process", fail)
        for status in report_after_a_frame(), report_after_a_frame():
            assert status.level == DiagnosticStatus.ERROR and str(error) in status.message
    assert report_after_a_frame().level == DiagnosticStatus.OK


def test_a_pose_that_is_not_finite_is_an_error(report_after_a_frame, monkeypatch):
    process = Odometry.process
    monkeypatch.setattr(Odometry, "process", lambda *given: replace(process(*given), velocity=np.full(6, np.nan)))
    assert "not finite" in report_after_a_frame().message


@pytest.mark.parametrize(("degrees", "level"), [(0.1, DiagnosticStatus.OK), (0.5, DiagnosticStatus.WARN)])
def test_a_change_of_the_calibration_is_shown_and_a_large_one_warns(
    report_after_a_frame, shuttle, monkeypatch, degrees, level
):
    left, right = shuttle.rig.cameras
    turned = replace(
        right, T_body_camera=right.T_body_camera @ make_pose(exp_so3([np.radians(degrees), 0, 0]), [0] * 3)
    )
    monkeypatch.setattr(Odometry, "refined_rig", lambda _: replace(shuttle.rig, cameras=[left, turned]))
    status = report_after_a_frame()
    assert f"turned {degrees:.3f} deg" in {entry.key: entry.value for entry in status.values}["cam1 calibration"]
    assert status.level == level and ("save_calibration" in status.message) == (level == DiagnosticStatus.WARN)


@pytest.mark.parametrize("report_after_a_frame", [Settings(level=True)], indirect=True)
def test_an_odom_frame_that_was_left_tilted_under_a_level_map_is_named(report_after_a_frame, monkeypatch):
    process, upright = Odometry.process, make_pose(exp_so3([0, np.radians(30), 0]), [0] * 3)
    monkeypatch.setattr(Odometry, "process", lambda *given: replace(process(*given), T_map_body=upright))
    assert "the odom frame is 30 degrees from level" in report_after_a_frame().message
