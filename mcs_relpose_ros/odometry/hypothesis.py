"""One account of where the open frame is."""

from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.estimation import RelativePose
from mcs_relpose_ros.window.state import Sightings

MIN_INLIERS = 12
OUTLIER_ERROR = 4.5  # in units of the measured noise
FEW = 40  # inliers, which must then have most of the votes

Angle = tuple[float, float] | None
"""The gyro's, with its standard deviation."""


class Knock(NamedTuple):
    camera: int
    turn: np.ndarray
    """About its own axes."""


class Refound(NamedTuple):
    """The landmarks that a wide search found: their new templates, and their sightings in both frames."""

    slots: np.ndarray
    templates: np.ndarray
    old: Sightings
    new: Sightings


class Hypothesis(NamedTuple):
    motion: np.ndarray
    """The frame's Motion record."""
    cameras: np.ndarray
    """Of the sightings that it keeps."""
    fits: np.ndarray
    """The sightings that it explains."""
    inliers: int
    error: float | None = None
    """The median of the inliers that are not suspect, over the slack. None if the rig stands."""
    relative: RelativePose | None = None
    solver: str = ""
    matches: int = 0
    slack: float = 1.0
    """How much larger the errors are than the noise, while the calibration is still settling."""
    share: float = 1.0
    """The inliers' share of the votes."""
    knock: Knock | None = None
    refound: Refound | None = None

    @property
    def pose(self) -> np.ndarray:
        return self.motion["pose"].reshape(4, 4)

    @property
    def stands(self) -> bool:
        return self.error is None

    @property
    def is_sure(self) -> bool:
        return self.inliers > FEW or self.share > 0.5
