"""The released place of what is now in `reporting`."""

from mcs_relpose_ros.reporting.estimate import Estimate, Features, ScaleSource, Status

__all__ = ["Estimate", "Features", "ScaleSource", "Status"]
