"""The minimal solvers for two affine correspondences."""

from mcs_relpose_ros.solvers.interface import NAMES, solve

__all__ = ["NAMES", "solve"]
