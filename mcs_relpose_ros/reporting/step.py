"""What the tracking hands to the outputs for each frame."""

from dataclasses import dataclass, field

import numpy as np

from mcs_relpose_ros.faults import Fault
from mcs_relpose_ros.reporting.estimate import ScaleSource, Status
from mcs_relpose_ros.window.scale import Revision


@dataclass(kw_only=True, slots=True)
class Step:
    status: Status
    cameras: tuple[bool, ...]
    scale_source: ScaleSource
    keyframe: bool = False
    pose: np.ndarray | None = None
    """In the window's world, as well as it is now known. None holds the last one."""
    jumped: bool = False
    """The pose does not follow from the last one by a measured step."""
    motion: np.ndarray | None = None
    """The measured step: the pose in the last located frame. None if the rig stands, or nothing was measured."""
    seconds: float = 1.0
    """Which that step spans."""
    crept: bool = False
    """The frames within them were taken for a standstill."""
    covariance: np.ndarray | None = None
    """Of a measured step or a standstill, as Estimate.relative_covariance but without the doubt about the scale."""
    rival: tuple[float, np.ndarray] | None = None
    """Where the rig may be instead, in its own frame, and the share of that which counts as a standard deviation."""
    twist: tuple[np.ndarray, np.ndarray] | None = None
    """With its covariance, if the IMU or the wheels carry a lost frame."""
    adrift: np.ndarray | None = None
    """The covariance that all unseen motion has added to the pose."""
    unseen: tuple[np.ndarray, bool] | None = None
    """That of the present gap alone, and whether no sensor has measured it."""
    revision: Revision | None = None
    scale_sigma: float = 0.0
    misfit: float = 1.0
    """The sightings' errors over what an exact lens would leave."""
    inverse_range: float = 0.0
    """The scene's typical one."""
    unused: list[bool] | None = None
    """The cameras whose images had nothing to be compared with."""
    solver: str = ""
    matches: int = 0
    inliers: int = 0
    gyro: str = "missing"
    faults: list[Fault] = field(default_factory=list)
    """Those of this world that hold now."""
    events: list[Fault] = field(default_factory=list)

    @property
    def metric(self) -> bool:
        return self.scale_source in ("observed", "landmarks")
