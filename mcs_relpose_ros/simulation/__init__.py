"""Rendered recordings of any rig, with true poses, an IMU and wheels."""

from mcs_relpose_ros.simulation.euroc import write_euroc
from mcs_relpose_ros.simulation.gyro import GyroModel
from mcs_relpose_ros.simulation.paths import Path, drive, flight
from mcs_relpose_ros.simulation.rigs import ring_rig, stereo_rig, surround_rig
from mcs_relpose_ros.simulation.sequence import RenderedSequence
from mcs_relpose_ros.simulation.wheels import WheelModel

__all__ = [
    "GyroModel",
    "Path",
    "RenderedSequence",
    "WheelModel",
    "drive",
    "flight",
    "ring_rig",
    "stereo_rig",
    "surround_rig",
    "write_euroc",
]
