"""The running odometry of one rig: subscriptions, synchronizer, queue and estimator thread."""

from collections.abc import Sequence
from functools import partial

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CompressedImage, Image, Imu

from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.io.sync import Synchronizer
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.ros.calibration import Calibration
from mcs_relpose_ros.ros.frames import FrameDecoder
from mcs_relpose_ros.ros.inbox import Inbox
from mcs_relpose_ros.ros.listener import Listener
from mcs_relpose_ros.ros.mounts import Mounts, unplaced
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.parameters import resolve_paths
from mcs_relpose_ros.ros.raw_imu import raw_imu_sample
from mcs_relpose_ros.ros.rig_source import Placement
from mcs_relpose_ros.ros.settings import NodeSettings, RigSettings
from mcs_relpose_ros.ros.subscription import Subscription
from mcs_relpose_ros.ros.transforms import Transforms
from mcs_relpose_ros.ros.worker import Worker

_IMAGE_DEPTH = 10
_IMU_DEPTH = 1000


class Pipeline:
    """The callbacks only sort and queue messages; decoding and estimation run in the worker's thread.

    The images meet in the library's synchronizer rather than in message_filters' own, which stops for good when one
    camera dies or the clock jumps back.
    """

    def __init__(
        self,
        node: Node,
        listener: Listener,
        transforms: Transforms,
        placement: Placement,
        outputs: Outputs,
        settings: tuple[RigSettings, NodeSettings, Settings],
    ) -> None:
        wiring, options, odometry_settings = settings
        rig, T_base_body, anchors = placement
        self._mounts = Mounts(transforms, anchors, unplaced(rig) & ({"IMU"} if odometry_settings.use_imu else set()))
        self.calibration = Calibration(rig, T_base_body)
        self.cameras = [
            Subscription(node, _kinds(topic), topic, partial(self._on_image, i), options.reliability, _IMAGE_DEPTH)
            for i, topic in enumerate(wiring.image_topics_of(rig))
        ]
        topics = [camera.topic for camera in self.cameras]
        self.camera_names = topics if len(topics) == len(rig) else [f"{topics[0]} part {i}" for i in range(len(rig))]
        self.synchronizer = Synchronizer[Image | CompressedImage](topics, wiring.sync_tolerance)
        self.inbox = Inbox(options.queue_size, rig.imu_time_shift)
        self.decoder = FrameDecoder(self.calibration.given, resolve_paths(options.masks), len(topics))
        self.worker = Worker(self.decoder, self._mounts, self.calibration, odometry_settings, self.inbox, outputs)
        self.imu = None
        self.imu_messages = 0
        self.imu_expected = bool(wiring.imu_topic)
        if odometry_settings.use_imu:
            topic = wiring.imu_topic_of(rig)
            self.imu = Subscription(node, [Imu], topic, self._on_imu, options.reliability, _IMU_DEPTH, raw=True)
        self._listener, self._outputs, self._carries_pose = listener, outputs, False
        self.worker.start()

    def listen(self, timeout: float) -> None:
        """Wait for input, and take it. The IMU's samples wake the node only when someone needs them at once."""
        awaited = [camera.source for camera in self.cameras]
        if self.imu and (self._carries_pose or self.inbox.lacks_sample):
            awaited.append(self.imu.source)
        ready = self._listener.wait(awaited, timeout)
        if self.imu and self.imu.source in ready:
            ready.remove(self.imu.source)
            self._fetch_imu()
        # One image from each camera in turn keeps a backlog in step. It goes first, because its queue is short.
        for _ in range(_IMAGE_DEPTH if self._carries_pose else 1):
            ready = [source for source in ready if self._listener.deliver(source)]
        self.worker.imu_odometry.carry()

    def tend(self, thoroughly: bool) -> None:
        """Keep the IMU's queue from overflowing, and adapt to the publishers of silent topics, or of all."""
        self._carries_pose = self._outputs.wants_imu_odometry
        self._fetch_imu()
        for subscription in filter(None, [*self.cameras, self.imu]):
            subscription.adapt(only_if_silent=not thoroughly)

    def _fetch_imu(self) -> None:
        if self.imu:
            self._listener.drain(self.imu.source)

    def _on_image(self, camera: int, message: Image | CompressedImage) -> None:
        if camera == 0:
            self._mounts.anchor(message.header.frame_id, self.calibration.given.cameras[0].T_body_camera)
        for frame in self.synchronizer.add(camera, stamp_of(message), message):
            self._fetch_imu()  # However many samples wait, a frame never overtakes them.
            self._mounts.look()
            self.inbox.put_frame(frame)

    def _on_imu(self, data: bytes) -> None:
        self.imu_messages += 1
        if "IMU" in self._mounts.unheard:
            self._mounts.hear("IMU", deserialize_message(data, Imu).header.frame_id)
        if sample := raw_imu_sample(data):
            self.inbox.put_sample(sample)
            if self._carries_pose and isinstance(sample, Gyro):
                self.worker.imu_odometry.add(sample)


def _kinds(topic: str) -> Sequence[type]:
    return (CompressedImage, Image) if topic.endswith("/compressed") else (Image, CompressedImage)
