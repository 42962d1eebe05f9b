"""Frames, topics, the service, the parameters and the way out."""

import os
import signal
import time
from dataclasses import fields

import numpy as np
import pytest
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image, PointCloud2
from std_srvs.srv import Trigger

from benchmarks.node.feed import PERIOD, ShuttleFeed
from mcs_relpose_ros.geometry.poses import inverse, log_so3
from mcs_relpose_ros.io import load_rig, read_trajectory
from mcs_relpose_ros.io.messages import pose_of, stamp_of
from mcs_relpose_ros.ros.base_frame import offset_pose
from mcs_relpose_ros.ros.harness import Process, pose_in
from mcs_relpose_ros.ros.settings import NODE_KINDS

OFFSET = [1, -2, 1, 0, 1, 2]


def call(feed, kind, name, **request):
    client = feed.recorder.node.create_client(kind, f"/mcs_relpose/{name}")
    feed.wait_until(client.service_is_ready)
    future = client.call_async(kind.Request(**request))
    feed.wait_until(future.done)
    return future.result()


class TestOneNode:
    @pytest.fixture(scope="class")
    @staticmethod
    def feed(ros, shuttle, tmp_path_factory):
        options = {"odom_frame": "vo", "base_frame": "chassis", "base_offset": OFFSET, "invert_tf": True}
        # A whole number for a float and another letter case are as people write them.
        options |= {"path_length": 7, "inlier_threshold": 1, "pairs": "Auto", "another_nodes_setting": 3}
        options |= {"robot_base_frame": "base_link"}  # Nav2's, and nearly one of ours.
        with ShuttleFeed(tmp_path_factory.mktemp("node"), shuttle, **options) as feed:
            feed.connect()
            feed.send(12)
            feed.settle()
            yield feed

    def test_pose_and_twist_are_of_the_base_frame(self, feed):
        offset, message = offset_pose(OFFSET), feed.messages["odometry"][-1]
        assert (message.header.frame_id, message.child_frame_id) == ("vo", "chassis")
        np.testing.assert_allclose(pose_in(feed.messages["odometry"][0]), np.eye(4), atol=1e-12)
        assert feed.motion_error(10, offset) < 0.05
        # The velocity is that at the stamp, so the truth comes from the frames on both sides of it.
        back, on = (offset @ feed.shuttle.motion(feed.step, feed.step + i) @ inverse(offset) for i in (-1, 1))
        v, w, seconds = message.twist.twist.linear, message.twist.twist.angular, 2e-9 * PERIOD
        np.testing.assert_allclose([v.x, v.y, v.z], (on - back)[:3, 3] / seconds, atol=0.15)
        np.testing.assert_allclose([w.x, w.y, w.z], (log_so3(on[:3, :3]) - log_so3(back[:3, :3])) / seconds, atol=0.03)

    def test_the_log_shows_the_rig(self, feed):
        assert "/cam1/image_raw: pinhole 400x250 at (1.09, -1.96, 1) m" in feed.node.log
        assert "facing (-0.22, 0.49, -0.84), 0.200 m from the first camera" in feed.node.log

    def test_the_relative_pose_joins_the_poses(self, feed):
        before, after = (pose_in(message) for message in feed.messages["odometry"][-2:])
        relative = feed.settle()
        np.testing.assert_allclose(before @ pose_in(relative), after, atol=1e-9)
        assert (relative.status, relative.header.frame_id) == (relative.STATUS_TRACKING, "chassis")
        assert relative.solver in ("inter48", "intra48")
        assert relative.matches >= relative.inliers > 50

    def test_the_pose_covariance_grows(self, feed):
        covariances = [message.pose.covariance.reshape(6, 6) for message in feed.messages["odometry"]]
        assert min(np.linalg.eigvalsh(covariances).ravel()) > 0
        assert np.trace(covariances[-1][3:, 3:]) > np.trace(covariances[2][3:, 3:])

    def test_tf_is_inverted(self, feed):
        (edge,) = feed.messages["tf"][-1].transforms
        assert (edge.header.frame_id, edge.child_frame_id) == ("chassis", "vo")
        pose = pose_in(feed.messages["odometry"][-1])
        np.testing.assert_allclose(pose_of(edge.transform) @ pose, np.eye(4), atol=1e-9)

    def test_the_path_keeps_the_newest_poses(self, feed):
        feed.recorder.record("path", Path, "/mcs_relpose/path")
        feed.wait_until(lambda: feed.messages["path"] and stamp_of(feed.messages["path"][-1]) == feed.stamp)
        assert [p.pose for p in feed.messages["path"][-1].poses] == [
            m.pose.pose for m in feed.messages["odometry"][-7:]
        ]

    def test_features_are_drawn_for_a_subscriber(self, feed):
        feed.recorder.record("features", Image, "/mcs_relpose/features")
        feed.send_until(lambda: feed.messages["features"])
        feed.settle()
        message = feed.messages["features"][-1]
        pixels = np.frombuffer(message.data, np.uint8).reshape(message.height, message.width, 3)
        assert np.mean(np.ptp(pixels, axis=2) > 50) > 0.005

    def test_landmarks_lie_on_the_scene_in_the_odom_frame(self, feed):
        feed.recorder.record("landmarks", PointCloud2, "/mcs_relpose/landmarks")
        feed.send_until(lambda: feed.messages["landmarks"])
        feed.settle()
        feed.wait_until(lambda: stamp_of(feed.messages["landmarks"][-1]) == feed.stamp)
        cloud, camera = feed.messages["landmarks"][-1], feed.shuttle.rig.cameras[0]
        assert cloud.header.frame_id == "vo" and [field.name for field in cloud.fields] == list("xyz")
        T = inverse(pose_in(feed.messages["odometry"][-1]) @ offset_pose(OFFSET) @ camera.T_body_camera)
        points = np.frombuffer(cloud.data, "<f4").reshape(cloud.width, 3) @ T[:3, :3].T + T[:3, 3]
        pixels, _ = camera.project(points)
        seen = camera.contains(pixels)
        true = feed.shuttle.distances(feed.step)[tuple(np.round(pixels[seen]).astype(int).T[::-1])]
        assert seen.sum() > 50 and np.median(np.abs(np.linalg.norm(points[seen], axis=1) / true - 1)) < 0.05

    def test_parameters_are_described_and_read_only(self, feed):
        entries = [entry for kind in NODE_KINDS for entry in fields(kind)]
        described = call(feed, DescribeParameters, "describe_parameters", names=[entry.name for entry in entries])
        assert [d.description for d in described.descriptors] == [entry.metadata["help"] for entry in entries]
        change = Parameter("features", value=50).to_parameter_msg()
        assert not call(feed, SetParameters, "set_parameters", parameters=[change]).results[0].successful
        assert "ignoring the unknown parameter another_nodes_setting" in feed.node.log
        assert "ignoring the unknown parameter robot_base_frame; did you mean base_frame?" in feed.node.log

    def test_the_calibration_is_shown_and_saved_beside_the_given_one(self, feed):
        feed.wait_until(lambda: "focal length" in feed.diagnostics().get("cam1 calibration", ""))
        response = call(feed, Trigger, "save_calibration")
        assert response.success and response.message.startswith(os.environ["ROS_HOME"])
        for saved, given in zip(load_rig(response.message).cameras, feed.shuttle.rig.cameras, strict=True):
            np.testing.assert_allclose(saved.T_body_camera, given.T_body_camera, atol=5e-3)

    def test_reset_returns_to_the_origin(self, feed):
        assert call(feed, Trigger, "reset").success
        feed.send(1)
        assert feed.settle().status == "initializing"
        np.testing.assert_allclose(pose_in(feed.messages["odometry"][-1]), np.eye(4), atol=1e-12)


def test_without_tf_and_with_a_file_that_survives_ctrl_c(start, tmp_path):
    file = tmp_path / "poses.tum"
    feed = start(publish_tf=False, trajectory_file=str(file))
    feed.send(10)
    feed.wait_until(lambda: len(file.read_text().splitlines()) == len(feed.messages["odometry"]) == 10)
    assert feed.recorder.node.count_publishers("/tf") == 0
    for _ in range(20):
        feed.publish(feed.next_frame())
    began = time.monotonic()
    while feed.node.running and time.monotonic() < began + 5:  # An impatient user, or `ros2 launch`, repeats it.
        feed.node.popen.send_signal(signal.SIGINT)
        time.sleep(0.005)
    assert feed.node.stop() == 0
    assert time.monotonic() - began < 5  # A hang, not the speed: benchmarks/node/soak.py times it.
    np.testing.assert_allclose(read_trajectory(file).poses[:10], feed.recorder.trajectory().poses[:10], atol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"features": "many"}, "features must be of type int"),
        ({"base_offset": ["a", "b"]}, "base_offset must be a list of float"),
        ({"image_topics": ["/a", "/b", "/c"]}, "3 image topics were given for 2 cameras"),
        ({"image_topics": ["/a b", "/c"]}, "/a b"),
        ({"calibration": "/no/such/file.yaml"}, "/no/such/file.yaml"),
        ({"calibration": ""}, "set calibration, or at least two image_topics"),
    ],
)
def test_a_mistake_ends_with_one_message_and_loses_nothing(ros, tmp_path, parameters, message):
    earlier = tmp_path / "poses.tum"
    earlier.write_text("earlier results")
    valid = {"calibration": "package://mcs_relpose_ros/config/euroc_calibration.yaml", "trajectory_file": str(earlier)}
    with Process("odometry", tmp_path, **(valid | parameters)) as node:
        assert node.popen.wait(60) == 2
    assert message in node.log
    assert node.log.count("[ERROR]") == 1
    assert "Traceback" not in node.log
    assert earlier.read_text() == "earlier results"


def test_a_mistyped_name_that_is_meant_for_this_node_ends_it(ros, tmp_path):
    file = tmp_path / "own.yaml"
    file.write_text("mcs_relpose:\n  ros__parameters:\n    base_fram: x\n")
    for arguments in ("-p", "base_fram:=x"), ("--params-file", str(file)):
        with Process("odometry", tmp_path, *arguments) as node:
            assert node.popen.wait(60) == 2
        assert "unknown parameter base_fram; did you mean base_frame?" in node.log
