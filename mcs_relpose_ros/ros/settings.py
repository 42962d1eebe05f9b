"""The ROS parameters beyond the odometry's own `Settings`. The manual's tables come from here."""

import math
from collections.abc import Sequence
from dataclasses import Field, dataclass

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io.camera_info import RECTIFIED
from mcs_relpose_ros.io.sync import DEFAULT_TOLERANCE
from mcs_relpose_ros.odometry.settings import Settings, setting, validate


def limits_of(entry: Field) -> str:
    if "choices" in entry.metadata:
        return "one of " + ", ".join(entry.metadata["choices"])
    return "from {} to {}".format(*entry.metadata["range"]) if "range" in entry.metadata else ""


@dataclass(frozen=True, kw_only=True)
class RigSettings:
    """The rig and its topics, which the node and the player must agree on."""

    calibration: tuple[str, ...] = setting(
        (),
        "Calibration files or a dataset folder, as paths or package:// URLs. "
        "If empty, the node takes the rig from CameraInfo and TF.",
    )
    image_topics: tuple[str, ...] = setting(
        (),
        "An Image or CompressedImage topic for each camera, or one that has all side by side or stacked. "
        "If empty, the calibration's, else /camN/image_raw.",
    )
    imu_topic: str = setting("", "The Imu topic. If empty, the calibration's, else /imu0.")
    accelerometer_topic: str = setting(
        "", "An Imu topic for accelerations that come apart from the rates. If empty, imu_topic with accel for gyro."
    )
    wheel_topic: str = setting(
        "", "Wheel odometry, as Odometry, TwistStamped or TwistWithCovarianceStamped. If empty, /wheels0."
    )
    rectified: str = setting(
        "auto",
        "Whether the images that a CameraInfo describes are already rectified. auto goes by the topics' names.",
        choices=RECTIFIED,
    )
    sync_tolerance: float = setting(
        DEFAULT_TOLERANCE,
        "Largest difference between the stamps of one frame's images, in seconds. About half a period limits it too.",
        range=(0.0, 1.0),
    )

    def __post_init__(self) -> None:
        validate(self)
        if len(set(self.image_topics)) < len(self.image_topics):
            raise InputError(f"image_topics names a topic twice: {', '.join(self.image_topics)}")

    def image_topics_of(self, rig: Rig) -> tuple[str, ...]:
        own = tuple(camera.topic or f"/cam{i}/image_raw" for i, camera in enumerate(rig.cameras))
        return self.image_topics or (own[:1] if len(set(own)) == 1 else own)

    def imu_topic_of(self, rig: Rig) -> str:
        return self.imu_topic or rig.imu_topic or "/imu0"

    @property
    def wheel_topic_or_default(self) -> str:
        return self.wheel_topic or "/wheels0"


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    """How the node takes its input and gives its output."""

    camera_info_topics: tuple[str, ...] = setting(
        (), "A CameraInfo topic for each camera, used without a calibration. If empty, camera_info beside each image."
    )
    masks: tuple[str, ...] = setting((), "An image file for each camera, black where it is to be ignored, or none.")
    reliability: str = setting(
        "auto",
        "QoS of the sensors' subscriptions. auto is reliable unless a publisher is best-effort.",
        choices=("auto", "reliable", "best_effort"),
    )
    queue_size: int = setting(5, "Frames that may wait for the estimator. The oldest is dropped.", range=(1, 1000))
    odom_frame: str = setting("odom", "The fixed frame. Its origin is where base_frame was at the first image.")
    map_frame: str = setting("", "If set, the transform from this frame to odom_frame is published: the correction.")
    base_frame: str = setting("base_link", "The frame whose pose is published.")
    body_frame: str = setting("", "The TF name of the calibration's body frame, to look up its pose in base_frame.")
    base_offset: tuple[float, ...] = setting(
        (),
        "The pose of the calibration's body frame in base_frame, instead of body_frame: "
        "x y z roll pitch yaw in metres and radians, or x y z qx qy qz qw.",
    )
    publish_tf: bool = setting(True, "Publish the transform from odom_frame to base_frame.")
    invert_tf: bool = setting(False, "Publish it from base_frame to odom_frame, when base_frame has another parent.")
    imu_rate_tf: bool = setting(False, "Publish the transforms with each IMU sample, rather than with each frame.")
    wait_for_scale: bool = setting(False, "Publish no pose until it is metric, and level if that is asked for.")
    path_length: int = setting(1000, "The most poses in a path topic.", range=(0, 100_000))
    trajectory_file: str = setting("", "A file to write each published pose to as it comes, in TUM format.")
    map: str = setting("", "A stored map to find the robot in. With mapping, it is extended too.")
    save_map_to: str = setting("", "With mapping, the file that the map is written to when the node ends.")

    def __post_init__(self) -> None:
        validate(self)
        for name in ("odom_frame", "base_frame", "body_frame", "map_frame"):
            frame = getattr(self, name)
            if frame.startswith("/") or " " in frame or not (frame or name in ("body_frame", "map_frame")):
                raise InputError(f"setting {name} must be a TF name without spaces or a leading slash, not {frame!r}")
        if self.odom_frame == self.base_frame:
            raise InputError(f"odom_frame and base_frame are both {self.base_frame!r}")
        if self.map_frame in (self.odom_frame, self.base_frame):
            raise InputError(f"map_frame must differ from odom_frame and base_frame, but is {self.map_frame!r}")
        if self.map_frame and self.invert_tf and self.publish_tf:
            raise InputError("set map_frame or invert_tf, not both: each gives odom_frame a parent")
        if self.base_offset and self.body_frame:
            raise InputError("set base_offset or body_frame, not both")
        if len(self.base_offset) not in (0, 6, 7) or not all(map(math.isfinite, self.base_offset)):
            raise InputError(f"setting base_offset must be 6 or 7 finite numbers, not {list(self.base_offset)}")
        if len(self.base_offset) == 7 and abs(math.hypot(*self.base_offset[3:]) - 1) > 0.01:
            raise InputError(f"the quaternion of base_offset, {list(self.base_offset[3:])}, is not of length 1")

    def info_topics_of(self, image_topics: Sequence[str]) -> Sequence[str]:
        if len(image_topics) < 2:
            raise InputError("set calibration, or at least two image_topics to take the rig from CameraInfo and TF")
        beside = (topic.removesuffix("/compressed").rpartition("/") for topic in image_topics)
        topics = self.camera_info_topics or [f"{folder}{slash}camera_info" for folder, slash, _ in beside]
        if not len(set(topics)) == len(topics) == len(image_topics):
            raise InputError(f"set camera_info_topics to one topic for each camera, not {', '.join(topics)}")
        return topics


@dataclass(frozen=True, kw_only=True)
class OdometrySettings(Settings):
    """The library's, with the default that REP 105 demands."""

    continuous: bool = setting(True, "The pose in odom_frame never jumps; corrections go to the map's. False offline.")


NODE_KINDS = (RigSettings, NodeSettings, OdometrySettings)
"""The dataclasses whose fields are the node's parameters."""
AllSettings = tuple[RigSettings, NodeSettings, Settings]


@dataclass(frozen=True, kw_only=True)
class PlayerSettings:
    """What the player plays, and how."""

    bag: str = setting("", "The recording: a bag or a dataset folder, as for mcs-relpose run.")
    rate: float = setting(1.0, "Speed, relative to the recording's own.", range=(0.01, 100.0))
    frame_rate: float = setting(0.0, "Frames a second, for images without stamps. As --rate does.", range=(0.0, 1000.0))
    loop: bool = setting(False, "Start again at the end.")
    patience: float = setting(
        0.0, "Seconds to wait for a subscriber before giving up. 0 waits for ever.", range=(0.0, 86400.0)
    )

    def __post_init__(self) -> None:
        validate(self)
        if not self.bag:
            raise InputError("name the recording to play: --ros-args -p bag:=PATH")
