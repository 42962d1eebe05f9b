"""Errors of a trajectory against its truth. Plots (`plot`, with Matplotlib) and drawings (`drawing`) are apart."""

from mcs_relpose_ros.evaluation.metrics import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
