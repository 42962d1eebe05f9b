"""One frame: predict, track, locate, refine and keep. `Odometry` is its public face."""

from mcs_relpose_ros.mapping.journal import History
from mcs_relpose_ros.mapping.outline import MapStatus, Outline
from mcs_relpose_ros.odometry.odometry import Odometry
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.reporting.estimate import Estimate, Features
from mcs_relpose_ros.reporting.extrapolator import Extrapolator

__all__ = ["Estimate", "Extrapolator", "Features", "History", "MapStatus", "Odometry", "Outline", "Settings"]
