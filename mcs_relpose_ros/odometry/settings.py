"""The odometry's settings. ROS parameters, command-line options and the manual's table come from here."""

from dataclasses import dataclass, field, fields
from typing import Any

from mcs_relpose_ros.errors import InputError


def setting(default: Any, text: str, **limits: Any) -> Any:
    """Declare a field with its help text and either `choices` or an inclusive `range`."""
    return field(default=default, metadata={"help": text, **limits})


def validate(settings: Any) -> None:
    """Check every field of a dataclass declared with `setting` against its type and limits."""
    for entry in fields(settings):
        value, kind = getattr(settings, entry.name), type(entry.default)
        if type(value) is not kind and not (kind is float and type(value) is int):
            raise InputError(f"setting {entry.name} must be of type {kind.__name__}, not {value!r}")
        choices, limits = entry.metadata.get("choices"), entry.metadata.get("range")
        if choices and value not in choices:
            raise InputError(f"setting {entry.name} must be one of {', '.join(choices)}, not {value!r}")
        if limits and not limits[0] <= value <= limits[1]:
            raise InputError(f"setting {entry.name} must be between {limits[0]} and {limits[1]}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a user may change. The defaults serve drones and cars alike."""

    pairs: str = setting(
        "auto",
        "Camera pairings to solve from: within a camera (intra), across cameras (inter), or all that the rig offers.",
        choices=("auto", "intra", "inter"),
    )
    extractor: str = setting(
        "tracker",
        "With asift, a frame that the tracker cannot place is also tried with the much slower ASIFT.",
        choices=("tracker", "asift"),
    )
    use_imu: bool = setting(True, "Use the IMU when there is one.")
    features: int = setting(150, "Features to keep in each camera.", range=(30, 2000))
    inlier_threshold: float = setting(1.0, "Largest epipolar error of an inlier, in pixels.", range=(0.1, 20.0))
    threads: int = setting(1, "Threads for the per-camera work. The result does not depend on it.", range=(1, 64))
    seed: int = setting(0, "Seed of the sampling. The same input and seed give the same result.", range=(0, 2**31 - 1))
    calibrate: bool = setting(True, "Refine the cameras' mounts, focal lengths and timing while running.")
    readout: float = setting(
        0.0,
        "Seconds that a rolling shutter takes from top to bottom. 0 starts from the calibration's.",
        range=(-0.2, 0.2),
    )
    use_accelerometer: bool = setting(True, "Use the accelerometer when the IMU's samples have one.")
    level: bool = setting(False, "Turn the odom frame so that its z axis points up. Needs an accelerometer.")
    continuous: bool = setting(False, "Never let the pose jump. Corrections then show only in the map's pose.")
    use_wheels: bool = setting(True, "Use wheel odometry when there is some.")
    camera_height: float = setting(
        0.0,
        "Metres from the first camera down to the ground, which then gives a scale. 0 is unknown.",
        range=(0.0, 100.0),
    )
    planar: bool = setting(False, "The floor is flat: hold the height, the roll and the pitch.")
    mapping: bool = setting(False, "Close loops, and keep a map.")
    map_memory: float = setting(500.0, "Megabytes beyond which the map is thinned out.", range=(1.0, 1e6))

    def __post_init__(self) -> None:
        validate(self)
