"""What the odometry reports for each frame."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Status = Literal["initializing", "tracking", "still", "lost"]
ScaleSource = Literal["observed", "landmarks", "speed", "unobserved"]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The motion of the calibration's body frame. Every number is finite, every covariance positive definite.

    Six-vectors and covariances are ordered as in nav_msgs/Odometry: translation, then rotation.
    """

    stamp: int
    """Nanoseconds."""
    status: Status
    """`initializing` on the first frame. While `lost` the pose is held or follows another sensor, ever less sure."""
    T_odom_body: np.ndarray
    pose_covariance: np.ndarray
    """Of the position, and of small rotations about the fixed axes of the odom frame."""
    previous_stamp: int
    """Stamp of the frame before; equal to `stamp` on the first."""
    T_previous_body: np.ndarray
    """This frame's pose in the body frame of the frame before."""
    relative_covariance: np.ndarray
    """Of `T_previous_body`: its translation, and small rotations about the previous body frame's axes."""
    twist: np.ndarray
    """The constant linear and angular velocity, in the body's own axes, that leads here from the frame before."""
    twist_covariance: np.ndarray
    scale_source: ScaleSource
    """`observed` in this motion itself; else carried by `landmarks` triangulated earlier, or by the previous
    `speed`. `unobserved` means that no scale has been seen yet: the translation is not metric."""
    solver: str
    """The minimal solver whose hypothesis won, or empty."""
    matches: int
    inliers: int
    cameras: tuple[bool, ...]
    """Which cameras gave usable features."""
    gyro: str
    """`used`, or why not: `off`, `missing`, `late`, `gaps`, `learning` or `contradicts`."""
    warnings: tuple[str, ...] = ()
    """Sentences for the user, each given once when its condition begins."""
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(6))
    """As `twist`, but at the stamp itself."""
    velocity_covariance: np.ndarray = field(default_factory=lambda: np.eye(6))
    T_map_body: np.ndarray = field(default_factory=lambda: np.eye(4))
    """The best pose, with every correction. It may jump. Without `continuous`, `T_odom_body` is the same."""
    map_covariance: np.ndarray = field(default_factory=lambda: np.eye(6))
    level: bool = False
    """Whether the z axis of the odom frame is known to point up."""


@dataclass(frozen=True)
class Features:
    """One camera's correspondences in the latest frame, for drawing."""

    pixels: np.ndarray
    """(n, 2) positions."""
    shapes: np.ndarray
    """(n, 2, 2) maps from the unit circle to each patch's outline, in pixels."""
    inliers: np.ndarray
    """(n,) booleans."""
