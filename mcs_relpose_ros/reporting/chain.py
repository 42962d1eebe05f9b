"""Turns the window's poses into the best ones that dead reckoning gives, with their covariances and the twist."""

import math

import numpy as np

from mcs_relpose_ros.geometry.poses import (
    between,
    exp_se3,
    exp_so3,
    inverse,
    log_se3,
    make_pose,
    renormalised,
    rotation_angle,
    turned,
)
from mcs_relpose_ros.reporting._trail import Trail, definite
from mcs_relpose_ros.reporting.estimate import Estimate
from mcs_relpose_ros.reporting.step import Step
from mcs_relpose_ros.reporting.velocity import LARGEST_CHANGES, Velocity
from mcs_relpose_ros.window.scale import GUESSED_DRIFT

SCALE_DOUBT = {"observed": 0.0, "landmarks": 0.01, "speed": 0.5, "unobserved": 10.0}
"""Standard deviation of a step's length, over that length."""
SCALE_FLOOR = 0.002  # no calibration knows its baselines better
SWING = 0.06  # of the cameras' way round the rig's middle: what a wrong scale passes off as the middle's own
ANY_TILT = 1.3  # radians, of a frame that is to be level and is not


class Chain:
    def __init__(self, level: bool, rig_size: float) -> None:
        self._rig_size, self._swung = rig_size, 0.0  # how far the cameras have swung while the scale was a guess
        self._trail, self.T_odom_world, self._velocity = Trail(np.eye(4)), np.eye(4), Velocity()
        self._located = self._trail.pose  # at the last frame that was measured
        self._adrift: np.ndarray | None = None
        self._tilt = ANY_TILT if level else 0.0
        self._epoch, self._was_metric = 0, False

    @property
    def is_level(self) -> bool:
        return 0 < self._tilt < ANY_TILT

    def is_finite(self) -> bool:
        return self._trail.is_finite() and bool(np.isfinite(self.T_odom_world).all())

    def doubt(self, seconds: float) -> None:
        """So long passes unseen, and the pose is held."""
        twist, covariance = self._velocity.last
        self._trail.doubt((covariance + np.diag(twist @ twist + LARGEST_CHANGES**2)) * seconds**2)

    def anchor(self, T_world_body: np.ndarray, stamp: int, continues: bool) -> None:
        """The window begins a new world at the present pose. Unless it `continues`, the clock is another one too."""
        self.T_odom_world, self._located = self._trail.pose @ inverse(T_world_body), self._trail.pose
        self._trail.close_guess()
        if self._adrift is not None:
            self._trail.doubt(self._adrift)
            self._adrift = None
        if not continues:
            self._velocity, self._epoch = Velocity(), stamp

    def level(self, gravity: np.ndarray, sigma: float, pivot: np.ndarray, T_world_body: np.ndarray | None) -> bool:
        """Turn the odom frame about a point of the world until its z axis is up. Returns whether it was not level.

        A pose that is given is the first frame's.
        """
        R, t, first = self.T_odom_world[:3, :3], self.T_odom_world[:3, 3], not self.is_level
        turn = uprighting(-R @ gravity)
        if first:
            # The first x axis keeps its heading, unless it is too steep to have one; and all the path turns along.
            if math.hypot(turn[0, 0], turn[1, 0]) > 0.5:
                turn = exp_so3((0, 0, -math.atan2(turn[1, 0], turn[0, 0]))) @ turn
            pivot = -t @ R
        self._tilt = sigma
        self.T_odom_world = renormalised(make_pose(turn @ R, t + (R - turn @ R) @ pivot))
        if T_world_body is not None:
            self._located = self._trail.pose = self.T_odom_world @ T_world_body
        return first

    def unlevel(self) -> None:
        """What was taken for up has been refuted."""
        self._tilt = ANY_TILT

    def add(self, step: Step, stamp: int, previous_stamp: int) -> Estimate:
        trail, velocity, before = self._trail, self._velocity, self._trail.pose
        time, seconds, expected = 1e-9 * (stamp - self._epoch), 1e-9 * (stamp - previous_stamp), before
        self._revise(step)
        if (covariance := step.covariance) is not None:
            twist, twist_covariance = np.zeros(6), covariance / step.seconds**2
            if step.motion is not None:
                sigmas = math.hypot(step.scale_sigma, SCALE_FLOOR), SCALE_DOUBT[step.scale_source]
                self._swung = 0.0 if step.metric else self._swung + self._rig_size * rotation_angle(step.motion)
                covariance = trail.accumulate(step.motion, covariance, *sigmas, step.misfit, step.inverse_range)
                twist, expected = log_se3(step.motion, step.seconds), self._located @ step.motion
                twist_covariance = turned(exp_se3(twist, -0.5 * step.seconds), covariance, step.seconds**-2)
            if step.rival:
                apart = step.rival[0] * log_se3(step.rival[1])
                trail.hedge(apart)
                twist_covariance = twist_covariance + np.outer(apart, apart) / step.seconds**2
                covariance = covariance + np.outer(apart, apart)
            velocity.measure(twist, twist_covariance, time, step.seconds)
        elif step.twist:
            velocity.measure(*step.twist, time, seconds)
        mean = velocity.mean(time, seconds)
        if covariance is None:
            covariance = (mean[1] + np.outer(mean[0], mean[0]) * (step.pose is None)) * seconds**2
        elif self._located is not before or step.jumped:  # the step includes the error of the frame before
            covariance = covariance + (mean[1] + np.outer(mean[0], mean[0])) * (step.seconds - seconds) ** 2
        if step.pose is not None and (step.status != "still" or step.jumped or self._tilt):
            target = self.T_odom_world @ step.pose
            covariance = trail.follow(target, expected, covariance, step.jumped or step.covariance is None)
        if step.covariance is not None or step.keyframe:
            self._located = trail.pose
        if step.adrift is not None or step.status != "lost":
            self._adrift = None if step.adrift is None else turned(self.T_odom_world, step.adrift)
        pose, pose_covariance = trail.pose.copy(), trail.pose_covariance(self._adrift, self._tilt)
        instant = velocity.at_end(mean, seconds, step.motion is not None and step.seconds < 1.5 * seconds)
        return Estimate(
            stamp=stamp,
            status=step.status,
            T_odom_body=pose,
            pose_covariance=pose_covariance,
            previous_stamp=previous_stamp,
            T_previous_body=np.eye(4) if trail.pose is before else between(before, pose),
            relative_covariance=definite(covariance),
            twist=mean[0].copy(),
            twist_covariance=definite(mean[1]),
            scale_source=step.scale_source,
            solver=step.solver,
            matches=step.matches,
            inliers=step.inliers,
            cameras=step.cameras,
            gyro=step.gyro,
            velocity=instant[0].copy(),
            velocity_covariance=definite(instant[1]),
            T_map_body=pose,
            map_covariance=pose_covariance,
            level=self.is_level,
        )

    def _revise(self, step: Step) -> None:
        """What a guessed scale may have cost stands until that guess is made metric, or for good if it is given up."""
        if step.revision:
            step.jumped |= step.revision.factor != 1
            self._velocity.rescale(step.revision.factor)
            if step.metric and not self._was_metric:
                doubt = math.hypot(GUESSED_DRIFT, step.scale_sigma)
                self._trail.repay(doubt * self.T_odom_world[:3, :3] @ step.revision.way, step.revision.factor)
                self._trail.doubt(np.diag([1.0, 1, 1, 0, 0, 0]) * (SWING * self._swung) ** 2)
            else:
                self._trail.stretch(step.revision.factor)
        if step.metric != self._was_metric or (step.status == "lost" and step.keyframe):
            self._trail.close_guess()
        self._was_metric = step.metric


def uprighting(up: np.ndarray) -> np.ndarray:
    """The least rotation that turns a vector along z."""
    sine = math.hypot(up[0], up[1])
    if not sine:
        return exp_so3((math.pi * (up[2] < 0), 0, 0))
    return exp_so3(np.array([up[1], -up[0], 0]) * math.atan2(sine, up[2]) / sine)
