"""What the odometry hands to the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from mcs_relpose_ros.geometry import Camera


class Demand(Enum):
    """What the map asks for, besides each frame at which the pose jumps or the scale is revised."""

    NEW_VIEWS = auto()
    """Only the keyframes that are a view apart, which is all that a short memory needs until something is lost."""
    KEYFRAMES = auto()
    ANY_FRAME = auto()
    """The next that is located: a rig that stands makes no keyframes, but may have something new to look for."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Keyframe:
    """A finished keyframe, or the first frame of a fresh start. Lengths are in the odometry's present unit."""

    stamp: int
    pose: np.ndarray
    """The odometry's best T_odom_body, before the map's correction."""
    motion: np.ndarray | None
    """This body in that of the keyframe before, from the steps alone. None at the start and after a restart."""
    covariance: np.ndarray | None
    """Of `motion`: its translation, and rotations about the earlier axes. It leaves out the doubt about the scale."""
    broken: bool = False
    """On the way a frame was lost, or had two rival poses."""
    guessed: bool = False
    """`motion` crosses a gap that no sensor measured, or has a step that may be plain wrong."""
    metric: bool
    scale_sigma: float
    """Relative, if it is metric."""
    rescaled: tuple[int, float] | None = None
    """The keyframes from this stamp on, all of them earlier, turned out to be larger by this factor."""
    down: np.ndarray | None = None
    """The direction of gravity in the body."""
    level: bool = False
    """The z axis of the odom frame points up."""
    cameras: Sequence[Camera]
    """As they are refined now."""
    mounts: np.ndarray
    """(cameras, 3 or 4, 4) each camera at its exposure, in the body at the stamp."""
    pyramids: Sequence[list[np.ndarray] | None]
    """Borrowed: a later frame overwrites them."""
    camera: np.ndarray
    """(n,) for each sighting of a landmark that stands still, as the following."""
    pixels: np.ndarray
    inverse_ranges: np.ndarray
    """From that camera."""
    variances: np.ndarray
    ids: np.ndarray
    """Of the landmarks."""
