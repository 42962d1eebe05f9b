"""A RealSense-like camera: the rig and the IMU's place are only in CameraInfo and TF."""

from dataclasses import replace

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Imu
from test_live_inputs import LATCHED, MOUNT, camera_info, publish_static, start_without_calibration

from benchmarks.node.feed import PERIOD
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.ros.conversions import image_message, imu_message
from mcs_relpose_ros.ros.harness import pose_in

T_BODY_IMU = make_pose(exp_so3([1.2, -1.2, 1.2]), [0.02, -0.01, 0.01])


class Standing:
    """The rig at rest. The base frame is tilted, by `MOUNT`."""

    def __init__(self, start, shuttle, **options):
        self.feed = feed = start_without_calibration(start, level=True, **options)
        for i, camera in enumerate(shuttle.rig.cameras):
            publisher = feed.recorder.node.create_publisher(CameraInfo, f"/cam{i}/camera_info", LATCHED)
            publisher.publish(camera_info(camera, f"cam{i}"))
        cameras = [("rig", f"cam{i}", camera.T_body_camera) for i, camera in enumerate(shuttle.rig.cameras)]
        publish_static(feed, ("base_link", "rig", MOUNT), ("rig", "imu", T_BODY_IMU), *cameras)
        feed.connect()
        self._rng, self._up = np.random.default_rng(0), shuttle.pose(0)[2, :3]

    def publisher(self, topic):
        publisher = self.feed.recorder.node.create_publisher(Imu, topic, 400)
        self.feed.wait_until(publisher.get_subscription_count)
        return publisher

    def send(self, frames, publish=lambda sample: None):
        def at_rest(pairs):
            for before in range(9, -1, -1):
                force = self._rng.normal(9.81 * self._up @ T_BODY_IMU[:3, :3], 0.02)
                publish(Gyro(self.feed.stamp - before * PERIOD // 10, self._rng.normal(0, 0.002, 3), force))
            for camera, image in enumerate(self.feed.shuttle.images(0)):
                noisy = np.clip(self._rng.normal(image, 1.5), 0, 255).astype(np.uint8)
                yield camera, image_message(self.feed.stamp, f"cam{camera}", noisy)

        self.feed.send(frames, at_rest, patience=5.0)

    def tilts(self):
        """Of each published pose, in degrees."""
        self.feed.settle()
        ups = np.array([pose_in(message)[2, :3] for message in self.feed.messages["odometry"]])
        return np.degrees(np.arccos(np.clip(ups @ MOUNT[:3, :3] @ self._up, -1, 1)))


def test_an_imu_that_is_only_in_tf_levels_a_standing_rig_within_a_second(start, shuttle):
    rig = Standing(start, shuttle)
    imu = rig.publisher("/imu0")
    rig.feed.recorder.record("imu_odometry", Odometry, "/mcs_relpose/imu_odometry")
    rig.send(20, lambda sample: imu.publish(imu_message(sample, "imu")))
    assert rig.tilts().max() < 1 and "TF has the IMU (imu) at" in rig.feed.node.log
    rig.feed.wait_until(
        lambda: rig.send(1, lambda sample: imu.publish(imu_message(sample, "imu"))) or rig.feed.messages["imu_odometry"]
    )


def test_so_do_a_gyro_and_an_accelerometer_that_start_late_on_topics_of_their_own(start, shuttle):
    rig = Standing(start, shuttle, imu_topic="/camera/gyro/sample")
    gyro, accelerometer = rig.publisher("/camera/gyro/sample"), rig.publisher("/camera/accel/sample")

    def apart(sample):
        if sample.stamp % 10**7 == 0:
            accelerometer.publish(imu_message(replace(sample, rate=np.zeros(3)), "imu"))
        gyro.publish(imu_message(replace(sample, acceleration=np.zeros(3)), "imu"))

    rig.send(6)
    rig.send(14, apart)
    assert rig.tilts().max() < 1


def test_a_level_frame_that_cannot_be_had_is_reported_and_shows_in_the_covariance(start, shuttle):
    rig = Standing(start, shuttle)
    imu = rig.publisher("/imu0")
    rig.send(45, lambda sample: imu.publish(imu_message(sample, "not_in_tf")))
    tilt, covariance = rig.tilts()[-1], rig.feed.messages["odometry"][-1].pose.covariance
    assert 5 < tilt < 3 * np.degrees(np.sqrt(covariance[21] + covariance[28]))
    rig.feed.wait_until(lambda: rig.send(1) or "odom frame is not level" in rig.feed.diagnostics()["message"])
