"""Makes the keyframes that the odometry hands out, each with its edge to the one before."""

import math

import numpy as np

from mcs_relpose_ros.geometry.poses import between, inverse, log_se3, rotation_angle, skew
from mcs_relpose_ros.mapping.atlas import SPACING, TURN
from mcs_relpose_ros.mapping.keyframe import Demand, Keyframe
from mcs_relpose_ros.odometry.tracking import Tracking
from mcs_relpose_ros.reporting._trail import lens_variances
from mcs_relpose_ros.reporting.step import Step
from mcs_relpose_ros.window.state import Frame

SHAKY = 0.008  # of the typical range: a long step this uncertain rests on so few landmarks that it may be wrong


class Handover:
    def __init__(self, tracking: Tracking) -> None:
        self._tracking = tracking
        self._anchor: tuple[Frame, np.ndarray] | None = None  # the window's last keyframe, and its pose when last there
        self._offset = np.eye(4)  # the keyframe that was handed out last, in that one
        self._covariance, self._broken = np.zeros((6, 6)), False
        self._shaky = False

    def add(
        self, step: Step, pyramids: list[list[np.ndarray] | None], T_odom_world: np.ndarray, level: bool, wanted: Demand
    ) -> Keyframe | None:
        """Call it for every frame."""
        window = self._tracking.window
        if step.revision:
            self._offset[:3, 3] += (step.revision.factor - 1) * window.travel(self._offset)
        if step.motion is not None and step.covariance is not None:
            swing = np.eye(6)
            swing[:3, 3:] = -skew(step.motion[:3, 3])
            self._covariance = swing @ self._covariance @ swing.T + step.covariance
            if step.metric and step.covariance[:3, :3].trace() * step.inverse_range**2 > SHAKY**2:
                self._shaky |= _is_new_view(step.motion, step.inverse_range)
        if step.rival:
            apart = step.rival[0] * log_se3(step.rival[1])
            self._covariance = self._covariance + np.outer(apart, apart)
        self._broken |= step.status == "lost" or bool(step.rival) or self._shaky
        if self._anchor and self._anchor[0] in window.keyframes:
            self._anchor = self._anchor[0], self._anchor[0].pose.copy()
        urgent = wanted is Demand.ANY_FRAME or step.jumped or step.revision
        if not (step.keyframe or (urgent and step.covariance is not None)):
            return None
        if wanted is Demand.NEW_VIEWS and self._anchor and not (urgent or self._broken):
            frame = window.latest
            offset = between(frame.pose, self._anchor[1] @ self._offset)
            if not _is_new_view(offset, step.inverse_range):
                self._anchor, self._offset = (frame, frame.pose.copy()), offset
                return None
        return self._keyframe(step, pyramids, T_odom_world, level)

    def _keyframe(
        self, step: Step, pyramids: list[list[np.ndarray] | None], T_odom_world: np.ndarray, level: bool
    ) -> Keyframe:
        window, frame, motion, covariance = self._tracking.window, self._tracking.window.latest, None, None
        lost = step.unseen if step.status == "lost" else None
        if self._anchor:
            motion = between(self._anchor[1] @ self._offset, frame.pose)
            length = float(np.linalg.norm(motion[:3, 3]))
            lens = lens_variances(length, rotation_angle(motion), step.misfit, step.inverse_range)
            covariance = self._covariance + np.diag(np.repeat(lens, 3)) + (lost[0] if lost else 0)
        if step.keyframe or not self._anchor:
            self._anchor = frame, frame.pose.copy()
        self._offset, self._covariance = between(self._anchor[1], frame.pose), np.zeros((6, 6))
        broken, guessed = self._broken, bool(self._shaky or (lost and lost[1]))
        self._broken = self._shaky = False

        cameras, records = frame.sightings.cameras, window.landmarks.records
        slots, sides = np.nonzero((cameras >= 0) & (records["credit"] >= 1)[:, None])
        table, gravity = frame.sightings.table, window.links.model.gravity
        inverse_ranges = table["inverse_range"][slots, sides]
        nearer = (inverse_ranges / np.maximum(records["inverse_range"][slots], 1e-9)).clip(0.2, 5)
        return Keyframe(
            stamp=frame.stamp,
            pose=T_odom_world @ frame.pose,
            motion=motion,
            covariance=covariance,
            broken=broken,
            guessed=guessed,
            metric=self._tracking.scale.metric,
            scale_sigma=step.scale_sigma,
            rescaled=step.revision[:2] if step.revision else None,
            down=gravity @ frame.pose[:3, :3] / np.linalg.norm(gravity) if window.links.accelerometer else None,
            level=level,
            cameras=window.calibration.cameras(),
            mounts=inverse(frame.pose)[:3, :3]
            @ (window.state.camera_poses(frame) - np.outer(frame.pose[:3, 3], (0, 0, 0, 1))),
            pyramids=pyramids,
            camera=cameras[slots, sides],
            pixels=table["pixel"][slots, sides],
            inverse_ranges=inverse_ranges,
            variances=records["variance"][slots] * nearer**4,
            ids=records["id"][slots],
        )


def _is_new_view(motion: np.ndarray, inverse_range: float) -> bool:
    parallax = math.hypot(*motion[:3, 3].tolist()) * inverse_range
    return math.hypot(parallax / SPACING, rotation_angle(motion) / TURN) >= 1
