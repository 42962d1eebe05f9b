"""Publishes a recording to a live node, with /clock."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io import load_rig, open_dataset
from mcs_relpose_ros.io.bags.reader import Bag, is_bag
from mcs_relpose_ros.io.dataset import Frame, Wheels
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.ros import conversions
from mcs_relpose_ros.ros.bag_description import publish_camera_info, publish_static_transforms, recorded_frame
from mcs_relpose_ros.ros.files import resolve_paths
from mcs_relpose_ros.ros.mounts import unplaced
from mcs_relpose_ros.ros.parameters import ConfiguredNode
from mcs_relpose_ros.ros.process import RosLogHandler, run_process, use_dds_profile
from mcs_relpose_ros.ros.schedule import Exposure, schedule
from mcs_relpose_ros.ros.settings import NODE_KINDS, NodeSettings, PlayerSettings, RigSettings

_log = logging.getLogger(__name__)
_NAME = "mcs_relpose_player"
_SETTLE = 0.5
"""Seconds for a subscriber to finish discovery before the first frame, and to finish its work after the last."""
_LONGEST_PAUSE = 2 * 10**9
"""Nanoseconds. A longer gap in the recording is cut short."""
_LONGEST_CATCH_UP = 0.1
"""Seconds of delay that are made up for. After a longer stall, catching up would flood the node."""


class Player(ConfiguredNode):
    """Images go out as mono8, the form in which the odometry takes them."""

    def __init__(self, interrupted: Callable[[], bool]) -> None:
        # It shares the node's parameter file.
        super().__init__(_NAME, known=(PlayerSettings, *NODE_KINDS))
        self._settings, wiring, options = (
            self.declare(PlayerSettings),
            self.declare(RigSettings),
            self.declare(NodeSettings),
        )
        self._interrupted = interrupted
        path, calibration = Path(resolve_paths([self._settings.bag])[0]), resolve_paths(wiring.calibration)
        self._dataset = open_dataset(
            path,
            calibration,
            topics=wiring.image_topics,
            imu_topic=wiring.imu_topic or None,
            wheel_topic=wiring.wheel_topic or None,
            tolerance=wiring.sync_tolerance,
            rate=self._settings.frame_rate or None,
            rectified=wiring.rectified,
        )
        # The node knows only the calibration, so publish on its topics and not on those found in a bag.
        rig = (
            load_rig(calibration, wiring.image_topics, rectified=wiring.rectified) if calibration else self._dataset.rig
        )
        topics = wiring.image_topics_of(rig)
        self._cameras = [self.create_publisher(Image, topic, 10) for topic in topics]
        self._imu = self.create_publisher(Imu, wiring.imu_topic_of(rig), 400)
        self._clock_publisher = self.create_publisher(Clock, "/clock", 1)
        self._wheels = self.create_publisher(Odometry, wiring.wheel_topic_or_default, 400)
        self._camera_frames = [f"cam{i}" for i in range(len(topics))]
        self._imu_frame, self._wheel_frame = "imu", options.base_frame
        if is_bag(path):
            bag, played, wheel_topic = Bag(path), self._dataset.rig, self._dataset.wheel_topic
            self._camera_frames = [recorded_frame(bag, camera.topic) for camera in played.cameras]
            self._imu_frame, self._wheel_frame = recorded_frame(bag, played.imu_topic), recorded_frame(bag, wheel_topic)
            if options.body_frame or wheel_topic or not calibration or "IMU" in unplaced(rig, Settings()):
                publish_static_transforms(self, bag)
            if not calibration and len(topics) > 1:
                recorded = [camera.topic for camera in self._dataset.rig.cameras]
                publish_camera_info(self, bag, recorded, options.info_topics_of(topics))

    def run(self) -> None:
        began = time.monotonic()
        while unheard := [camera.topic_name for camera in self._cameras if not camera.get_subscription_count()]:
            if 0 < self._settings.patience < time.monotonic() - began:
                raise InputError(f"nobody subscribed to {', '.join(unheard)}; the node's log says what it waits for")
            _log.info(f"waiting for a subscriber to {', '.join(unheard)}")
            if not self._sleep(0.05):
                return
        self._sleep(_SETTLE)
        _log.info(f"playing {self._settings.bag}")
        while (frames := self._play()) and self._settings.loop and not self._interrupted():
            pass
        self._sleep(_SETTLE)
        _log.info(f"played {frames} frames")

    def _play(self) -> int:
        frames, previous, due = 0, None, time.monotonic()
        rig = self._dataset.rig
        for event in schedule(self._dataset, rig.imu_time_shift, len(self._cameras) < len(rig), rig.wheel_time_shift):
            pause = 0 if previous is None else min(max(event.time - previous, 0), _LONGEST_PAUSE)
            due = max(due + pause * 1e-9 / self._settings.rate, time.monotonic() - _LONGEST_CATCH_UP)
            if not self._sleep(due - time.monotonic()):
                break
            previous = event.time
            if isinstance(event.item, Frame):
                self._clock_publisher.publish(Clock(clock=conversions.time_message(event.time)))
                frames += 1
            elif isinstance(event.item, Exposure):
                camera, image = event.item
                self._cameras[camera].publish(conversions.image_message(event.time, self._camera_frames[camera], image))
            elif isinstance(event.item, Wheels):
                self._wheels.publish(conversions.wheel_message(event.item, self._wheel_frame))
            else:
                self._imu.publish(conversions.imu_message(event.item, self._imu_frame))
        return frames

    def _sleep(self, seconds: float) -> bool:
        """False if interrupted."""
        end = time.monotonic() + seconds
        while not self._interrupted() and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, 0.1))
        return not self._interrupted()


def _play(log_handler: RosLogHandler, interrupted: Callable[[], bool]) -> None:
    player = Player(interrupted)
    log_handler.logger = player.get_logger()
    player.run()


def main() -> int:
    use_dds_profile()
    return run_process(_NAME, _play)
