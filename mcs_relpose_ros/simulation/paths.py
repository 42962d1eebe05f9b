"""Smooth motions of a body whose x axis points forward and whose z axis points up."""

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import finite_array
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose, quaternion_to_rotation

_TWIST_STEP = 0.005
_GRAVITY = 9.81


class Path:
    """A spline through poses at `times`, in seconds from 0.

    `scale` sizes the scene that is built around it: 1 is a street, with the ground 1.6 m below the lowest pose.
    """

    def __init__(self, times: ArrayLike, positions: ArrayLike, rotations: Rotation, scale: float = 1.0) -> None:
        times = _checked_times(times)
        if not 0 < scale < np.inf:
            raise InputError(f"the scale of a path must be positive, not {scale}")
        quaternions = rotations.as_quat()
        flips = np.where((quaternions[1:] * quaternions[:-1]).sum(axis=1) < 0, -1, 1)
        quaternions[1:] *= np.cumprod(flips)[:, None]
        positions = finite_array(positions, "the positions of a path", (len(times), 3))
        self._spline = CubicSpline(times, np.hstack([positions, quaternions]))
        self._travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=1)))
        self._mount = np.eye(3)
        self.scale = scale
        self.duration = float(times[-1])
        self.length = float(self._travelled[-1])

    @classmethod
    def from_twists(cls, times: ArrayLike, twists: ArrayLike, scale: float = 1.0) -> "Path":
        """Starts at the origin. Twists (vx, vy, vz, wx, wy, wz) are in body axes and change linearly between times."""
        times = _checked_times(times)
        twists = finite_array(twists, "the twists of a path", (len(times), 6))
        knots, step = np.linspace(0, times[-1], int(times[-1] / _TWIST_STEP) + 2, retstep=True)
        increments = step * np.column_stack([np.interp(knots[1:] - step / 2, times, column) for column in twists.T])
        positions, rotations = [np.zeros(3)], [np.eye(3)]
        for increment in increments:
            half_turn = exp_so3(increment[3:] / 2)
            midway = rotations[-1] @ half_turn
            positions.append(positions[-1] + midway @ increment[:3])
            rotations.append(midway @ half_turn)
        return cls(knots, positions, Rotation.from_matrix(rotations), scale)

    def carrying(self, rig: Rig) -> "Path":
        """This motion for a rig with other body axes, held with its images upright and its first camera ahead."""
        forward = rig.cameras[0].T_body_camera[:3, 2]
        up = -sum(camera.T_body_camera[:3, 1] for camera in rig.cameras)
        left = np.cross(up, forward)
        if np.linalg.norm(left) < 0.5:
            left = -rig.cameras[0].T_body_camera[:3, 0]
        left = left / np.linalg.norm(left)
        path = copy.copy(self)
        path._mount = np.array([forward, left, np.cross(forward, left)])
        return path

    @property
    def T_body_vehicle(self) -> np.ndarray:
        """The frame at the body's origin whose x is the path's forward and whose z is its up."""
        return make_pose(self._mount.T, np.zeros(3))

    def pose(self, time: float) -> np.ndarray:
        """T_world_body."""
        values = self._spline(time)
        return make_pose(quaternion_to_rotation(values[3:]) @ self._mount, values[:3])

    def rates(self, times: np.ndarray) -> np.ndarray:
        """(n, 3) angular velocities in body axes."""
        q, change = self._spline(times)[:, 3:], self._spline(times, 1)[:, 3:]
        product = q[:, 3:] * change[:, :3] - change[:, 3:] * q[:, :3] - np.cross(q[:, :3], change[:, :3])
        return (2 * product / (q * q).sum(axis=1, keepdims=True)) @ self._mount

    def velocities(self, times: np.ndarray, point: np.ndarray) -> np.ndarray:
        """(n, 3) velocities of a point of the body, in body axes."""
        return self._rotations(times).apply(self._velocities(times, point), inverse=True) @ self._mount

    def specific_forces(self, times: np.ndarray, point: np.ndarray, span: float) -> np.ndarray:
        """(n, 3) what an accelerometer at a point of the body feels, in body axes.

        Each is a mean over `span` seconds, so that the spline's ringing at a sudden change adds up to nothing.
        """
        change = self._velocities(times + span / 2, point) - self._velocities(times - span / 2, point)
        return self._rotations(times).apply(change / span + (0, 0, _GRAVITY), inverse=True) @ self._mount

    def _rotations(self, times: np.ndarray) -> Rotation:
        return Rotation.from_quat(self._spline(times)[:, 3:])

    def _velocities(self, times: np.ndarray, point: np.ndarray) -> np.ndarray:
        swing = np.cross(self.rates(times), point) @ self._mount.T
        return self._spline(times, 1)[:, :3] + self._rotations(times).apply(swing)

    def positions(self, spacing: float) -> np.ndarray:
        """(n, 3) positions at most about `spacing` metres apart."""
        stations = np.linspace(0, self.length, int(self.length / spacing) + 2)
        return self._spline(np.interp(stations, self._travelled, self._spline.x))[:, :3]


def flight(duration: float = 10.0, seed: int = 0) -> Path:
    """A drone at about 1.3 m/s that weaves, climbs, tilts and looks around."""
    rng, times = np.random.default_rng([seed, 2]), _knots(duration)
    course = _wave(rng, times, 0.9, period=14)
    positions = _travel(times, course, 1.3 + _wave(rng, times, 0.4, period=7))
    positions[:, 2] = _wave(rng, times, 0.45, period=8)
    angles = [course + _wave(rng, times, 0.45, period=6), _wave(rng, times, 0.12, 3.5), _wave(rng, times, 0.14, 3)]
    return Path(times, positions - positions[0], Rotation.from_euler("ZYX", np.column_stack(angles)), scale=0.6)


def drive(length: float = 200.0, speed: float = 6.0, seed: int = 0) -> Path:
    """A car on a winding road of `length` metres, rocking on its springs, at a speed that varies about `speed`."""
    if not (0 < length < np.inf and 0 < speed < np.inf):
        raise InputError(f"the length and speed of a drive must be positive, not {length} and {speed}")
    rng, times = np.random.default_rng([seed, 3]), _knots(length / speed)
    speeds = 1 + _wave(rng, times, 0.25, period=13)
    travelled = cumulative_trapezoid(speeds, times, initial=0)
    stretch = length / travelled[-1]
    course = _wave(rng, stretch * travelled, 1.1, period=70)
    angles = [course, _wave(rng, times, 0.008, period=1.7), _wave(rng, times, 0.012, period=2.3)]
    return Path(times, _travel(times, course, stretch * speeds), Rotation.from_euler("ZYX", np.column_stack(angles)))


def _checked_times(values: ArrayLike) -> np.ndarray:
    times = finite_array(values, "the times of a path")
    if times.ndim != 1 or len(times) < 2 or times[0] != 0 or (np.diff(times) <= 0).any():
        raise InputError("the times of a path must start at 0 and increase")
    return times


def _knots(duration: float) -> np.ndarray:
    if not 0 < duration < np.inf:
        raise InputError(f"the duration of a path must be positive, not {duration}")
    return np.linspace(0, duration, int(20 * duration) + 4)


def _wave(rng: np.random.Generator, at: np.ndarray, amplitude: float, period: float) -> np.ndarray:
    """A smooth signal within the amplitude that does not repeat."""
    periods = period * np.array([1.9, 1.0, 0.55]) * rng.uniform(0.85, 1.15, 3)
    return amplitude * np.sin(2 * np.pi * (at[:, None] / periods + rng.uniform(size=3))) @ (0.3, 0.55, 0.15)


def _travel(times: np.ndarray, course: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    velocities = speeds[:, None] * np.column_stack([np.cos(course), np.sin(course), np.zeros_like(course)])
    return cumulative_trapezoid(velocities, times, axis=0, initial=0)
