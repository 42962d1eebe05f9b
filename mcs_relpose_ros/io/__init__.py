"""Calibrations, datasets, bags and trajectories. Warnings go to the `mcs_relpose_ros` logger."""
