"""The running odometry of one rig: subscriptions, clock, synchronizer, queue and estimator thread."""

from collections.abc import Sequence
from functools import partial

from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from mcs_relpose_ros.io.clock import Clock, Timed, unwrapped
from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.io.sync import Synchronizer
from mcs_relpose_ros.ros.calibration import Calibration
from mcs_relpose_ros.ros.files import resolve_paths
from mcs_relpose_ros.ros.frames import FrameDecoder
from mcs_relpose_ros.ros.inbox import Inbox
from mcs_relpose_ros.ros.listener import Listener
from mcs_relpose_ros.ros.mounts import Mounts, unplaced
from mcs_relpose_ros.ros.outputs import Outputs
from mcs_relpose_ros.ros.rig_source import Placement
from mcs_relpose_ros.ros.sensors import Sensors
from mcs_relpose_ros.ros.settings import AllSettings
from mcs_relpose_ros.ros.subscription import Subscription
from mcs_relpose_ros.ros.transforms import Transforms
from mcs_relpose_ros.ros.worker import Worker

_IMAGE_DEPTH = 10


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
        settings: AllSettings,
    ) -> None:
        wiring, options, odometry_settings = self.settings = settings
        rig, T_base_body, anchors = placement
        self.calibration, self.outputs = Calibration(rig, T_base_body), outputs
        self.cameras = [
            Subscription(node, _kinds(topic), topic, partial(self._on_image, i), options.reliability, _IMAGE_DEPTH)
            for i, topic in enumerate(wiring.image_topics_of(rig))
        ]
        topics = [camera.topic for camera in self.cameras]
        self.camera_names = topics if len(topics) == len(rig) else [f"{topics[0]} part {i}" for i in range(len(rig))]
        self._listener, self._clock = listener, Clock[object](topics)
        self._mounts = Mounts(transforms, anchors, unplaced(rig, odometry_settings))
        self.synchronizer = Synchronizer[Timed](topics, wiring.sync_tolerance)
        self.inbox = Inbox(options.queue_size, rig.imu_time_shift)
        self.sensors = Sensors(node, listener, rig, settings, self._clock, self._mounts, self.inbox)
        self.decoder = FrameDecoder(self.calibration.given, resolve_paths(options.masks), len(topics))
        self.worker = Worker(self.decoder, self._mounts, self.calibration, settings, self.inbox, outputs)
        self.worker.start()

    def listen(self, timeout: float) -> None:
        """Wait for input, and take it. The IMU's samples wake the node only when someone needs them at once."""
        awaited, imu, carries_pose = [camera.source for camera in self.cameras], self.sensors.imu, self.sensors.on_gyro
        if imu and (carries_pose or self.inbox.lacks_sample):
            awaited.append(imu.source)
        ready = self._listener.wait(awaited, timeout)
        if imu and imu.source in ready:
            ready.remove(imu.source)
            self.sensors.fetch()
        # One image from each camera in turn keeps a backlog in step. It goes first, because its queue is short.
        for _ in range(_IMAGE_DEPTH if carries_pose else 1):
            ready = [source for source in ready if self._listener.deliver(source)]
        self.sensors.hurry()
        self.worker.imu_odometry.carry()

    def tend(self, thoroughly: bool) -> None:
        """Keep the sensors' queues from overflowing, and adapt to the publishers of silent topics, or of all."""
        self.sensors.on_gyro = self._carry if self.outputs.wants_imu_odometry else None
        self.sensors.fetch()
        for subscription in *self.cameras, *self.sensors.subscriptions:
            subscription.adapt(only_if_silent=not thoroughly)

    def _carry(self, sample: Gyro) -> None:
        assert self.sensors.imu
        self.worker.imu_odometry.add(sample, self._clock.offset(self.sensors.imu.topic))

    def _on_image(self, camera: int, message: Image | CompressedImage) -> None:
        if camera == 0:
            self._mounts.anchor(message.header.frame_id, self.calibration.given.cameras[0].T_body_camera)
        for entry in self._clock.add(self.cameras[camera].topic, stamp_of(message), message, self._listener.received()):
            for frame in self.synchronizer.add(camera, entry.time, entry):
                self.sensors.fetch()  # However many samples wait, a frame never overtakes them.
                self._mounts.look()
                self.inbox.put_frame(unwrapped(frame))
                self.outputs.edges.follow()


def _kinds(topic: str) -> Sequence[type]:
    return (CompressedImage, Image) if topic.endswith("/compressed") else (Image, CompressedImage)
