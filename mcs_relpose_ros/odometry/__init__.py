"""The per-frame policy: camera health, keyframes, recovery, scale and outputs."""

from mcs_relpose_ros.mapping.journal import History
from mcs_relpose_ros.mapping.outline import MapStatus, Outline
from mcs_relpose_ros.odometry.estimate import Estimate, Features
from mcs_relpose_ros.odometry.extrapolator import Extrapolator
from mcs_relpose_ros.odometry.odometry import Odometry
from mcs_relpose_ros.odometry.settings import Settings

__all__ = ["Estimate", "Extrapolator", "Features", "History", "MapStatus", "Odometry", "Outline", "Settings"]
