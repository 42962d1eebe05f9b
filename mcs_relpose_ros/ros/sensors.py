"""The IMU's and the wheels' topics, as samples in the inbox."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io.clock import Clock, Timed
from mcs_relpose_ros.io.dataset import Gyro, Orientation
from mcs_relpose_ros.io.messages import WheelDecoder, twist_frame
from mcs_relpose_ros.io.split_imu import ImuMerger, accelerometer_beside
from mcs_relpose_ros.ros.inbox import Inbox
from mcs_relpose_ros.ros.listener import Listener
from mcs_relpose_ros.ros.mounts import Mounts
from mcs_relpose_ros.ros.raw_imu import raw_acceleration, raw_imu_sample
from mcs_relpose_ros.ros.settings import AllSettings
from mcs_relpose_ros.ros.subscription import Subscription

_DEPTH = 1000
_TWISTS = (Odometry, TwistStamped, TwistWithCovarianceStamped)


class Sensors:
    """Their messages stay in the middleware until `fetch` is called."""

    def __init__(
        self,
        node: Node,
        listener: Listener,
        rig: Rig,
        settings: AllSettings,
        clock: Clock,
        mounts: Mounts,
        inbox: Inbox,
    ) -> None:
        wiring, self._options, odometry = settings
        self.on_gyro: Callable[[Gyro], None] | None = None
        """Who else needs each sample at once."""
        self.expected: dict[str, Subscription] = {}
        """The sensors that the user has named, so that their silence is a fault."""
        self._listener, self._clock, self._mounts, self._inbox = listener, clock, mounts, inbox
        self._merger: ImuMerger | None = None
        self._decoder = WheelDecoder()

        def subscribe(name: str, topic: str, named: str, callback: Callable[[Any], None]) -> Subscription:
            kinds = _TWISTS if name == "wheels" else [Imu]
            found = Subscription(node, kinds, topic, callback, self._options.reliability, _DEPTH, raw=Imu in kinds)
            self.expected |= {name: found} if named else {}
            return found

        self.imu = self._accelerometer = self._wheels = None
        if odometry.use_imu:
            topic = wiring.imu_topic_of(rig)
            self.imu = subscribe("IMU", topic, wiring.imu_topic, self._on_imu)
            if odometry.use_accelerometer and (topic := wiring.accelerometer_topic or accelerometer_beside(topic)):
                self._accelerometer = subscribe(
                    "accelerometer", topic, wiring.accelerometer_topic, self._on_acceleration
                )
        if odometry.use_wheels:
            self._wheels = subscribe("wheels", wiring.wheel_topic_or_default, wiring.wheel_topic, self._on_wheels)
            if self._wheels.topic == node.resolve_topic_name("~/odometry"):
                raise InputError(f"wheel_topic {self._wheels.topic} is where this node publishes its own odometry")
        # The accelerometer goes first, so that the rates need not wait for it.
        self.subscriptions = [each for each in (self._accelerometer, self.imu, self._wheels) if each]

    def fetch(self) -> None:
        for subscription in self.subscriptions:
            self._listener.drain(subscription.source)
        self.hurry()

    def hurry(self) -> None:
        """While a frame waits for a rate, no rate waits for an acceleration."""
        if self._merger and self._inbox.lacks_sample:
            self._put(self._merger.flush())

    def _timed(self, subscription: Subscription | None, stamp: int, item: Any) -> list[Timed]:
        assert subscription
        return self._clock.add(subscription.topic, stamp, item, self._listener.received())

    def _put(self, samples: list[Gyro] | list[Orientation]) -> None:
        for sample in samples:
            self._inbox.put_sample(sample)
            if self.on_gyro and isinstance(sample, Gyro):
                self.on_gyro(sample)

    def _on_imu(self, data: bytes) -> None:
        if "IMU" in self._mounts.unheard:
            self._mounts.hear("IMU", deserialize_message(data, Imu).header.frame_id)
        given = raw_imu_sample(data)
        for entry in self._timed(self.imu, given.stamp, given) if given else ():
            sample = _mended(entry)
            self._put(self._merger.add_gyro(sample) if self._merger and isinstance(sample, Gyro) else [sample])

    def _on_acceleration(self, data: bytes) -> None:
        stamp, acceleration = raw_acceleration(data)
        if acceleration is not None:
            self._merger = self._merger or ImuMerger()
            for entry in self._timed(self._accelerometer, stamp, acceleration):
                self._put(self._merger.add_acceleration(entry.time, entry.item))

    def _on_wheels(self, message: Any) -> None:
        if "wheels" in self._mounts.unheard:
            # Drivers often leave a twist's frame empty, or copy the pose's.
            frame = twist_frame(message)
            self._mounts.hear("wheels", self._options.base_frame if frame in ("", self._options.odom_frame) else frame)
        given = self._decoder.decode(message)
        for entry in self._timed(self._wheels, given.stamp, given) if given else ():
            self._inbox.put_wheels(_mended(entry))


def _mended(entry: Timed) -> Any:
    return entry.item if entry.item.stamp == entry.time else replace(entry.item, stamp=entry.time)
