"""Joins the dead reckoning to the map: steps and keyframes go up, and the correction comes down into each estimate."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mcs_relpose_ros.geometry.poses import between, exp_so3, log_so3, make_pose, skew
from mcs_relpose_ros.mapping.keyframe import Keyframe
from mcs_relpose_ros.mapping.session import Session
from mcs_relpose_ros.reporting.estimate import Estimate
from mcs_relpose_ros.reporting.step import Step

LEVEL = math.cos(math.radians(2))
THINNED = "the map has reached the setting map_memory, and is being thinned out: its places lie further apart"


class Correcting:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._coasted = np.eye(4)  # the last frame in the last one that was located
        self._variances, self._warned = np.zeros(6), False
        self._start = np.eye(4)  # the last pose that the user gave

    def add(self, reckoned: Estimate, step: Step, keyframe: Keyframe | None, up: np.ndarray | None) -> dict[str, Any]:
        """The fields of the frame's estimate that the map changes. `up` is the normal of a flat floor, in the body."""
        session, changes = self._session, dict[str, Any]()
        held = step.status == "lost" and not step.twist and not step.keyframe
        session.step(reckoned.stamp, *self._step(reckoned, step), held)
        if keyframe:
            session.add(keyframe)
        if corrected := session.corrected():
            pose, covariance = corrected if up is None else self._flattened(*corrected, up, reckoned.level)
            changes |= {"T_map_body": pose, "map_covariance": covariance}
        if session.thinned and not self._warned:
            changes["warnings"], self._warned = (*reckoned.warnings, THINNED), True
        return changes

    def set_pose(self, T_map_body: np.ndarray, covariance: np.ndarray) -> None:
        self._start = T_map_body
        self._session.set_pose(T_map_body, covariance)

    def _flattened(
        self, pose: np.ndarray, covariance: np.ndarray, up: np.ndarray, level: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """On the flat floor where the map began. What that changes goes into the covariance."""
        start = np.eye(4) if self._session.status().state in ("searching", "localised") else self._start
        vertical = np.eye(3)[2] if level or self._session.level else start[:3, :3] @ up
        axis = skew(pose[:3, :3] @ up) @ vertical
        sine = np.linalg.norm(axis)
        turn = axis * math.atan2(sine, vertical @ pose[:3, :3] @ up) / (sine + 1e-12)
        change = np.concatenate([vertical * (vertical @ (start - pose)[:3, 3]), turn])
        return make_pose(exp_so3(turn) @ pose[:3, :3], pose[:3, 3] + change[:3]), covariance + np.outer(change, change)

    def _step(self, reckoned: Estimate, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """The frame's own motion. Where the reckoned pose jumps because its past was revised, the map's must not."""
        motion, covariance = reckoned.T_previous_body, reckoned.relative_covariance
        before, self._variances = self._variances, reckoned.pose_covariance.diagonal()
        if step.covariance is None:  # unseen errors add up in full, as the pose's covariance has them
            growth = np.maximum(self._variances - before, 0).reshape(2, 3).max(axis=1)
            self._coasted = np.eye(4) if step.keyframe else self._coasted @ motion
            return motion, covariance + np.diag(growth.repeat(3))
        if step.jumped:
            motion, covariance = between(self._coasted, step.motion), step.covariance
            motion[:3, 3] /= step.revision.factor if step.revision else 1  # the map learns the new unit after this step
        self._coasted = np.eye(4)
        return motion, covariance


def as_odom(estimate: Estimate, published: np.ndarray) -> Estimate:
    """The map's pose in place of the odom frame's, after one that was `published`. A jump shows in its step's doubt."""
    pose = estimate.T_map_body
    motion, reckoned = between(published, pose), estimate.T_previous_body
    jump = np.concatenate([motion[:3, 3] - reckoned[:3, 3], log_so3(motion[:3, :3] @ reckoned[:3, :3].T)])
    first = estimate.previous_stamp == estimate.stamp
    return replace(
        estimate,
        T_odom_body=pose,
        pose_covariance=estimate.map_covariance,
        T_previous_body=reckoned if first else motion,
        relative_covariance=estimate.relative_covariance + (not first) * np.diag(jump**2),
        level=bool(estimate.level and pose[2, :3] @ estimate.T_odom_body[2, :3] > LEVEL),
    )
