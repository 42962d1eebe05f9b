"""The last estimate carried forward at the IMU's rate, for controllers."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.geometry.poses import inverse, skew
from mcs_relpose_ros.inertial.drift import Drift
from mcs_relpose_ros.inertial.model import ImuModel
from mcs_relpose_ros.inertial.samples import SILENCE, as_reading
from mcs_relpose_ros.reporting.estimate import Estimate


class Extrapolator:
    """A snapshot that shares nothing with the odometry, so another thread may use it."""

    def __init__(
        self, estimate: Estimate, model: ImuModel, pose: np.ndarray, velocity: np.ndarray, drift: Drift
    ) -> None:
        self._estimate, self._drift = estimate, drift
        self._model = ImuModel(model.record.copy(), model.rated)
        self._pose, self._velocity, self._time = pose.copy(), velocity.copy(), 0.0
        self._T_start_world = inverse(pose)
        self._samples = np.full((2, 7), np.nan)  # the previous and the newest, in seconds since the frame's stamp

    def add(self, stamp: int, rate: ArrayLike, acceleration: ArrayLike | None) -> Estimate | None:
        """The estimate at an IMU sample, stamped on the cameras' clock; its step is that since the frame.

        None unless the sample is valid, later than the frame and the previous sample, and within a second of the frame.
        """
        start, model, samples = self._estimate, self._model, self._samples
        reading, force = as_reading(rate, "a gyro rate"), as_reading(acceleration, "an acceleration")
        time = 1e-9 * (stamp - start.stamp) - model.shift
        if not (reading and force) or time + model.shift <= samples[1, 0] or time > SILENCE:
            return None
        samples[0], samples[1] = samples[1], [time + model.shift, *reading, *force]
        if time <= self._time:
            return None
        table = samples if samples[0, 0] == samples[0, 0] else samples[1:]
        self._pose, self._velocity = model.carry(table, self._pose, self._velocity, self._time, time)
        spacing, self._time = max(time - self._time, 1e-3), time
        spin = model.R_body_imu @ (samples[1, 1:4] - model.gyro_bias)
        step, covariance = self._T_start_world @ self._pose, self._drift.pose_covariance(time)
        twist = np.concatenate([self._velocity @ self._pose[:3, :3] - skew(spin) @ model.position, spin])
        twist_covariance = self._drift.twist_covariance(time, spacing)
        return replace(
            start,
            stamp=start.stamp + round(1e9 * time),
            T_odom_body=start.T_odom_body @ step,
            pose_covariance=start.pose_covariance + covariance,
            previous_stamp=start.stamp,
            T_previous_body=step,
            relative_covariance=covariance,
            twist=twist,
            twist_covariance=twist_covariance,
            velocity=twist,
            velocity_covariance=twist_covariance,
            T_map_body=start.T_map_body @ step,
            map_covariance=start.map_covariance + covariance,
            warnings=(),
        )
