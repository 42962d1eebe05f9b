"""The running odometry of one rig: subscriptions, synchronizer, queue and estimator thread."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image, Imu

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io import load_masks
from mcs_relpose_ros.io.messages import imu_sample, stamp_of
from mcs_relpose_ros.io.sync import Synchronizer
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.ros.inbox import Inbox
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.parameters import resolve_paths
from mcs_relpose_ros.ros.settings import NodeSettings, RigSettings
from mcs_relpose_ros.ros.subscription import Subscription
from mcs_relpose_ros.ros.worker import Worker

_IMAGE_DEPTH = 10
_IMU_DEPTH = 400


class Pipeline:
    """The callbacks only sort and queue messages; decoding and estimation run in the worker's thread.

    The images meet in the library's synchronizer rather than in message_filters' own, which stops for good when one
    camera dies or the clock jumps back.
    """

    def __init__(
        self,
        node: Node,
        rig: Rig,
        T_base_body: np.ndarray,
        outputs: Outputs,
        settings: tuple[RigSettings, NodeSettings, Settings],
    ) -> None:
        wiring, options, odometry_settings = settings
        masks = load_masks(resolve_paths(options.masks), rig) if options.masks else None
        self.inbox = Inbox(options.queue_size, rig.imu_time_shift)
        self.worker = Worker(Odometry(rig, odometry_settings, masks), rig, T_base_body, self.inbox, outputs)
        self.cameras = [
            Subscription(node, _kinds(topic), topic, partial(self._on_image, i), options.reliability, _IMAGE_DEPTH)
            for i, topic in enumerate(wiring.image_topics_of(rig))
        ]
        topics = [camera.topic for camera in self.cameras]
        self.synchronizer = Synchronizer[Image | CompressedImage](topics, wiring.sync_tolerance)
        self.imu = None
        self.imu_messages = 0
        self.imu_expected = bool(wiring.imu_topic)
        if odometry_settings.use_imu:
            self.imu = Subscription(
                node, [Imu], wiring.imu_topic_of(rig), self._on_imu, options.reliability, _IMU_DEPTH
            )
        self.worker.start()

    def adapt(self) -> None:
        for subscription in filter(None, [*self.cameras, self.imu]):
            subscription.adapt()

    def _on_image(self, camera: int, message: Image | CompressedImage) -> None:
        for frame in self.synchronizer.add(camera, stamp_of(message), message):
            self.inbox.put_frame(frame)

    def _on_imu(self, message: Imu) -> None:
        self.imu_messages += 1
        if sample := imu_sample(message):
            self.inbox.put_sample(sample)


def _kinds(topic: str) -> Sequence[type]:
    return (CompressedImage, Image) if topic.endswith("/compressed") else (Image, CompressedImage)
