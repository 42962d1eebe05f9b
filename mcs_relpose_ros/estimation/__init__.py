"""The relative pose of a rig between two views, from affine correspondences."""

from mcs_relpose_ros.estimation.correspondences import Correspondences, Matches
from mcs_relpose_ros.estimation.relative_pose import RelativePose, estimate_relative_pose

__all__ = ["Correspondences", "Matches", "RelativePose", "estimate_relative_pose"]
