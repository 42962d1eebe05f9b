"""Publishes a recording to a live node, with /clock."""

import logging
import time
from collections.abc import Callable

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu

from mcs_relpose_ros.io import load_rig, open_dataset
from mcs_relpose_ros.io.dataset import Frame, Gyro, Orientation
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.ros import conversions
from mcs_relpose_ros.ros.parameters import ConfiguredNode, resolve_paths
from mcs_relpose_ros.ros.process import RosLogHandler, run_process, use_dds_profile
from mcs_relpose_ros.ros.settings import NodeSettings, PlayerSettings, RigSettings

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
        super().__init__(_NAME, known=(PlayerSettings, RigSettings, NodeSettings, Settings))
        self._settings, wiring = self.declare(PlayerSettings), self.declare(RigSettings)
        self._interrupted = interrupted
        calibration = resolve_paths(wiring.calibration)
        self._dataset = open_dataset(
            resolve_paths([self._settings.bag])[0],
            calibration,
            topics=wiring.image_topics,
            imu_topic=wiring.imu_topic or None,
            tolerance=wiring.sync_tolerance,
        )
        # The node knows only the calibration, so publish on its topics and not on those found in a bag.
        rig = load_rig(calibration, wiring.image_topics) if calibration else self._dataset.rig
        self._cameras = [self.create_publisher(Image, topic, 10) for topic in wiring.image_topics_of(rig)]
        self._imu = self.create_publisher(Imu, wiring.imu_topic_of(rig), 400)
        self._clock_publisher = self.create_publisher(Clock, "/clock", 1)

    def run(self) -> None:
        while unheard := [camera.topic_name for camera in self._cameras if not camera.get_subscription_count()]:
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
        """Frames set the pace. IMU samples go out on time, but never after the frame that they cover."""
        frames, previous, due = 0, None, time.monotonic()
        samples: list[Gyro | Orientation] = []
        pace, shift = 1e-9 / self._settings.rate, round(self._dataset.rig.imu_time_shift * 1e9)
        for item in self._dataset:
            if not isinstance(item, Frame):
                samples.append(item)
                continue
            pause = 0 if previous is None else min(max(item.stamp - previous, 0), _LONGEST_PAUSE)
            due = max(due + pause * pace, time.monotonic() - _LONGEST_CATCH_UP)
            for sample in samples:
                self._sleep(due - max(item.stamp + shift - sample.stamp, 0) * pace - time.monotonic())
                self._imu.publish(conversions.imu_message(sample, "imu"))
            if not self._sleep(due - time.monotonic()):
                break
            self._publish_frame(item)
            frames, previous, samples = frames + 1, item.stamp, []
        return frames

    def _publish_frame(self, frame: Frame) -> None:
        self._clock_publisher.publish(Clock(clock=conversions.time_message(frame.stamp)))
        for i, (publisher, image) in enumerate(zip(self._cameras, frame.images, strict=True)):
            if image is not None:
                publisher.publish(conversions.image_message(frame.stamp, f"cam{i}", image))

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
