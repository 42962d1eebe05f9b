"""The contract between the odometry and its two ways of measuring a frame's motion."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mcs_relpose_ros.odometry.estimate import Features, ScaleSource, Status

MIN_INLIERS = 12
PATCH_RADIUS = 8.0  # pixels, as drawn


@dataclass(frozen=True)
class Hint:
    """What is expected of a frame, from the motion so far and from the gyro."""

    stamp: int
    T_last_body: np.ndarray
    """The pose in the last frame that had one."""
    T_last_coasting: np.ndarray
    """The same without the gyro."""
    confident: bool
    travel: float | None
    """Metres since that frame at the last metric speed, if there ever was one."""
    angle: tuple[float, float] | None
    """Rotation since the reference frame and its standard deviation, in radians."""

    def fallback(self) -> ScaleSource:
        """The source of a scale that neither the motion nor landmarks give."""
        return "unobserved" if self.travel is None else "speed"


@dataclass(frozen=True, kw_only=True)
class Step:
    """One frame's measured motion."""

    status: Status
    cameras: tuple[bool, ...]
    T_last_body: np.ndarray = field(default_factory=lambda: np.eye(4))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))
    """As Estimate.relative_covariance, without the doubt that a borrowed scale adds."""
    scale_source: ScaleSource = "unobserved"
    solver: str = ""
    matches: int = 0
    inliers: int = 0
    angle_rejected: bool = False


class Motion(Protocol):
    last_stamp: int | None
    """Of the frame that the next step starts from. A blank frame leaves it as it is."""

    @property
    def reference_stamp(self) -> int | None:
        """Of the first view of the next frame's correspondences."""

    def step(self, images: Sequence[np.ndarray | None], hint: Hint) -> Step: ...

    def features(self) -> list[Features]: ...

    def restart(self) -> None: ...

    def close(self) -> None: ...
