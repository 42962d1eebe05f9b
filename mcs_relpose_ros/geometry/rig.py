"""Cameras fixed to one body."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.camera import Camera
from mcs_relpose_ros.geometry.checks import checked_pose, checked_rotation, finite_array, read_only
from mcs_relpose_ros.geometry.poses import inverse

MAX_CAMERAS = 16
_BODIES = ("body", "imu", "camera")
_NUMBERS = {
    "imu_time_shift": "the IMU time shift",
    "wheel_scale": "the wheels' scale",
    "wheel_time_shift": "the wheels' time shift",
    "camera_height": "the camera's height",
}
_OVERLAP_DISTANCE = 30.0
"""In baselines: about as far as a pair still measures depth well."""
_OVERLAP_GRID = 40


@dataclass(frozen=True, kw_only=True)
class ImuNoise:
    """Continuous-time densities, as in Kalibr's imu.yaml. The defaults suit a cheap MEMS part."""

    gyroscope_noise_density: float = 3e-4
    """rad/s/sqrt(Hz)."""
    gyroscope_random_walk: float = 4e-5
    """rad/s^2/sqrt(Hz)."""
    accelerometer_noise_density: float = 4e-3
    """m/s^2/sqrt(Hz)."""
    accelerometer_random_walk: float = 2e-3
    """m/s^3/sqrt(Hz)."""

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            value = float(finite_array(given, f"the IMU's {name}", ()))
            if value < 0:
                raise InputError(f"the IMU's {name} must not be negative, but is {value:g}")
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False)
class Rig:
    """The cameras, and what the calibration says of the IMU, the wheels and the ground."""

    cameras: Sequence[Camera]
    body: str = "body"
    """What the body frame is: a frame of its own (`body`), the `imu`, or the first `camera`."""
    R_body_imu: np.ndarray | None = None
    """None if unknown."""
    imu_time_shift: float = 0.0
    """Seconds: t_imu = t_camera + shift."""
    imu_topic: str = ""
    imu_position: np.ndarray | None = None
    """Of the accelerometer in the body frame, in metres. None if unknown."""
    imu_noise: ImuNoise | None = None
    """None if the calibration gives no figures."""
    T_body_wheels: np.ndarray | None = None
    """The frame of the wheels' twist, whose x is forward and z up. None if unknown."""
    wheel_scale: float = 1.0
    """The true speed over the one that the wheels report."""
    wheel_time_shift: float = 0.0
    """Seconds: t_wheels = t_camera + shift."""
    camera_height: float = 0.0
    """Metres from the first camera down to the ground. 0 if unknown."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "cameras", tuple(self.cameras))
        if not 1 <= len(self) <= MAX_CAMERAS:
            raise InputError(f"a rig has from 1 to {MAX_CAMERAS} cameras, not {len(self)}")
        if not all(isinstance(camera, Camera) for camera in self.cameras):
            raise InputError("the cameras of a rig must be Camera objects")
        if self.body not in _BODIES:
            raise InputError(f"the body of a rig must be one of {', '.join(_BODIES)}, not {self.body!r}")
        if self.R_body_imu is not None:
            object.__setattr__(self, "R_body_imu", checked_rotation(self.R_body_imu, "R_body_imu"))
        if self.imu_position is not None:
            position = finite_array(self.imu_position, "the IMU's position", (3,))
            object.__setattr__(self, "imu_position", read_only(position.copy()))
        if self.T_body_wheels is not None:
            object.__setattr__(self, "T_body_wheels", checked_pose(self.T_body_wheels, "T_body_wheels"))
        for name, what in _NUMBERS.items():
            object.__setattr__(self, name, float(finite_array(getattr(self, name), what, ())))
        if self.wheel_scale == 0:
            raise InputError("the wheels' scale must not be zero")
        if self.camera_height < 0:
            raise InputError(f"the camera's height must not be negative, but is {self.camera_height:g}")

    def __len__(self) -> int:
        return len(self.cameras)

    @cached_property
    def baselines(self) -> np.ndarray:
        """(N, N) distances between the camera centres, in metres."""
        centres = np.array([camera.T_body_camera[:3, 3] for camera in self.cameras])
        return read_only(np.linalg.norm(centres[:, None] - centres, axis=2))

    @cached_property
    def overlaps(self) -> np.ndarray:
        """(N, N) share of camera i's image that camera j sees, for a scene 30 of their baselines away."""
        shares = np.eye(len(self))
        steps = (np.arange(_OVERLAP_GRID) + 0.5) / _OVERLAP_GRID
        grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        for i, camera in enumerate(self.cameras):
            bearings, valid = camera.unproject(grid * (camera.width - 1, camera.height - 1))
            for j, other in enumerate(self.cameras):
                if j != i and valid.any():
                    T = inverse(other.T_body_camera) @ camera.T_body_camera
                    offset = T[:3, 3] / (_OVERLAP_DISTANCE * max(self.baselines[i, j], 1e-6))
                    pixels, seen = other.project(bearings[valid] @ T[:3, :3].T + offset)
                    shares[i, j] = np.mean(seen & other.contains(pixels))
        return read_only(shares)
