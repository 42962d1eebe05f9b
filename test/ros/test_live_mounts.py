"""A RealSense-like camera: the rig and the IMU's place are only in CameraInfo and TF."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo
from test_live_inputs import LATCHED, MOUNT, camera_info, publish_static, start_without_calibration

from benchmarks.node_feed import PERIOD
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.ros.conversions import image_message, imu_message
from mcs_relpose_ros.ros.harness import pose_in

T_BODY_IMU = make_pose(exp_so3([1.2, -1.2, 1.2]), [0.02, -0.01, 0.01])


class Standing:
    """The rig at rest. The base frame is tilted, by `MOUNT`."""

    def __init__(self, start, shuttle, imu_frame="imu", **options):
        self.feed = feed = start_without_calibration(start, level=True, **options)
        for i, camera in enumerate(shuttle.rig.cameras):
            publisher = feed.recorder.node.create_publisher(CameraInfo, f"/cam{i}/camera_info", LATCHED)
            publisher.publish(camera_info(camera, f"cam{i}"))
        cameras = [("rig", f"cam{i}", camera.T_body_camera) for i, camera in enumerate(shuttle.rig.cameras)]
        publish_static(feed, ("base_link", "rig", MOUNT), ("rig", imu_frame, T_BODY_IMU), *cameras)
        feed.connect()
        feed.wait_until(feed.imu.get_subscription_count)
        self._rng, self._up = np.random.default_rng(0), shuttle.pose(0)[2, :3]

    def send(self, frames, imu=True):
        def at_rest(pairs):
            for before in range(9, -1, -1) if imu else ():
                rate, force = (
                    self._rng.normal(0, 0.002, 3),
                    self._rng.normal(9.81 * self._up @ T_BODY_IMU[:3, :3], 0.02),
                )
                self.feed.imu.publish(imu_message(Gyro(self.feed.stamp - before * PERIOD // 10, rate, force), "imu"))
            for camera, image in enumerate(self.feed.shuttle.images(0)):
                noisy = np.clip(self._rng.normal(image, 1.5), 0, 255).astype(np.uint8)
                yield camera, image_message(self.feed.stamp, f"cam{camera}", noisy)

        self.feed.send(frames, at_rest, patience=5.0)

    def tilts(self):
        """Of each published pose, in degrees."""
        ups = np.array([pose_in(message)[2, :3] for message in self.feed.messages["odometry"]])
        return np.degrees(np.arccos(np.clip(ups @ MOUNT[:3, :3] @ self._up, -1, 1)))


@pytest.mark.parametrize("late_frames", [0, 8])
def test_an_imu_that_is_only_in_tf_levels_a_standing_rig_within_a_second(start, shuttle, late_frames):
    rig = Standing(start, shuttle)
    rig.feed.recorder.record("imu_odometry", Odometry, "/mcs_relpose/imu_odometry")
    rig.send(late_frames, imu=False)
    rig.send(20 - late_frames)
    rig.feed.settle()
    assert rig.tilts()[-1] < 1
    assert "TF has the IMU (imu) at" in rig.feed.node.log
