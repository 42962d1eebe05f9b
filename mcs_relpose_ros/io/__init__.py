"""Calibrations, datasets, bags and trajectories. Warnings go to the `mcs_relpose_ros` logger."""

from mcs_relpose_ros.io.calibration import load_rig
from mcs_relpose_ros.io.dataset import Dataset, Frame, Gyro, Orientation, Wheels
from mcs_relpose_ros.io.datasets import open_dataset
from mcs_relpose_ros.io.masks import load_masks
from mcs_relpose_ros.io.trajectory import Trajectory, read_trajectory

__all__ = [
    "Dataset",
    "Frame",
    "Gyro",
    "Orientation",
    "Trajectory",
    "Wheels",
    "load_masks",
    "load_rig",
    "open_dataset",
    "read_trajectory",
]
