"""Finds the true pose for each estimated one."""

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, log_so3, make_pose
from mcs_relpose_ros.io.table import format_seconds
from mcs_relpose_ros.io.trajectory import Trajectory

_SAME_INSTANT = 5_000_000
_MAX_GAP = 250_000_000
"""Nanoseconds between two true poses that may be interpolated."""


def associate(truth: Trajectory, estimate: Trajectory) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the estimated poses that have a truth, and that truth."""
    if not (truth.timed and estimate.timed):
        if len(truth) != len(estimate):
            raise InputError(
                f"a KITTI pose file has no stamps, so both trajectories need a pose for every frame; "
                f"the truth has {len(truth)} and the estimate {len(estimate)}"
            )
        return np.arange(len(estimate)), truth.poses
    found, poses = poses_at(truth, estimate.stamps)
    if len(found) < 2:
        spans = f"the estimate's stamps span {_span(estimate)}, the truth's {_span(truth)}"
        raise InputError(f"fewer than two poses have a truth: {spans}")
    return found, poses


def poses_at(truth: Trajectory, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the stamps that have a truth, and that truth.

    A true pose within 5 ms counts as it is. Otherwise the two around the stamp are interpolated.
    """
    after = np.searchsorted(truth.stamps, stamps).clip(max=len(truth) - 1)
    before = (after - 1).clip(min=0)
    since, until = stamps - truth.stamps[before], truth.stamps[after] - stamps
    poses = truth.poses[np.where(np.abs(since) < np.abs(until), before, after)]
    exact = np.minimum(np.abs(since), np.abs(until)) < _SAME_INSTANT
    between = ~exact & (since > 0) & (until > 0) & (since + until <= _MAX_GAP)
    for i in np.flatnonzero(between):
        poses[i] = _interpolate(truth.poses[before[i]], truth.poses[after[i]], since[i] / (since[i] + until[i]))
    found = np.flatnonzero(exact | between)
    return found, poses[found]


def _span(trajectory: Trajectory) -> str:
    return f"{format_seconds(trajectory.stamps[0])} to {format_seconds(trajectory.stamps[-1])} s"


def _interpolate(start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    turn = exp_so3(share * log_so3(start[:3, :3].T @ end[:3, :3]))
    return make_pose(start[:3, :3] @ turn, start[:3, 3] + share * (end[:3, 3] - start[:3, 3]))
