"""A recording that is rendered as it is read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import finite_array
from mcs_relpose_ros.geometry.poses import inverse, rotation_angle
from mcs_relpose_ros.io.dataset import Dataset, Frame, Gyro, Wheels, interleave, with_wheels
from mcs_relpose_ros.io.trajectory import Trajectory
from mcs_relpose_ros.simulation.gyro import GyroModel
from mcs_relpose_ros.simulation.paths import Path
from mcs_relpose_ros.simulation.renderer import Renderer
from mcs_relpose_ros.simulation.scene import Faces, Scene
from mcs_relpose_ros.simulation.wheels import WheelModel

_START = 1_000_000_000_000_000_000
"""The first stamp."""
_BLUR_STEP, _MAX_BLUR_STEPS = 1.5, 32
"""Pixels between the instants that make up a blurred image, and their largest number."""
_NEAR = 4.0
"""Metres to the nearby objects of a street, for judging the blur of a translation."""
_MEMS_GYRO = GyroModel()


class RenderedSequence(Dataset):
    """A rig that follows a path through a scene built around it. The same arguments give the same recording.

    - `rate`: frames a second.
    - `noise`: standard deviation of the image noise, in grey levels.
    - `exposure_change`: each camera's exposure drifts and jumps on its own, by up to this many stops either way.
    - `shutter`: exposure time in seconds, centred on the stamp, which blurs motion.
    - `moving_objects`: boxes the size of vans shuttle beside the path.
    - `gyro`: the IMU, or None for a rig without one.
    - `delays`: seconds by which each camera is triggered after the frame's stamp. `Frame.stamps` gives them away.
    - `wheels`: wheel odometry, in `Frame.wheels` as the sequence is iterated. If the rig does not say where the wheels
      are, `self.rig` does.

    The cameras' `time_shift` and `readout` are rendered too, and do not show in the stamps.
    """

    frame_count: int

    def __init__(
        self,
        rig: Rig,
        path: Path,
        *,
        rate: float = 20.0,
        noise: float = 1.0,
        exposure_change: float = 0.0,
        shutter: float = 0.0,
        moving_objects: bool = False,
        gyro: GyroModel | None = _MEMS_GYRO,
        seed: int = 0,
        delays: Sequence[float] | None = None,
        wheels: WheelModel | None = None,
    ) -> None:
        if not 0 < rate < math.inf:
            raise InputError(f"the frame rate must be positive, not {rate}")
        amounts = {"noise": noise, "exposure_change": exposure_change, "shutter": shutter, "seed": seed}
        for name, amount in amounts.items():
            if not 0 <= amount < math.inf:
                raise InputError(f"{name} must be finite and not negative, not {amount}")
        if wheels and rig.T_body_wheels is None:
            true_pose = wheels.T_body_wheels
            rig = replace(rig, T_body_wheels=path.T_body_vehicle if true_pose is None else true_pose)
        self.rig, self.path, self.rate = rig, path, rate
        self.frame_count = int(path.duration * rate + 1e-9) + 1
        self._noise, self._exposure_change, self._shutter = noise, exposure_change, shutter
        self._gyro, self._wheels, self._seed = gyro, wheels, seed
        self._delays = np.zeros(len(rig)) if delays is None else finite_array(delays, "the delays", (len(rig),))
        self._lags = self._delays + [camera.time_shift for camera in rig.cameras]
        self._scene = Scene(path, moving_objects, seed)
        self._renderers = [Renderer(camera) for camera in rig.cameras]
        # Frequency and phase of each camera's drift and of its jumps.
        self._exposure_cycles = np.random.default_rng([seed, 5]).uniform((0.1, 0), (0.3, 1), (2, len(rig), 2))

    def __iter__(self) -> Iterator[Frame | Gyro]:
        frames = with_wheels(map(self.frame, range(self.frame_count)), self.wheel_samples(), self.rig.wheel_time_shift)
        return interleave(frames, self.gyro_samples(), self.rig.imu_time_shift)

    def truth(self) -> Trajectory:
        indices = range(self.frame_count)
        return Trajectory(np.array([self._stamp(i) for i in indices]), np.array([self.pose(i) for i in indices]))

    def gyro_samples(self) -> Iterator[Gyro]:
        if self._gyro:
            yield from self._gyro.samples(self.rig, self.path, _START, self._seed, beyond=self._last_row())

    def wheel_samples(self) -> Iterator[Wheels]:
        if self._wheels:
            yield from self._wheels.samples(self.rig, self.path, _START, self._seed, beyond=self._last_row())

    def pose(self, index: int) -> np.ndarray:
        """The true T_world_body of a frame."""
        return self.path.pose(self._time(index))

    def frame(self, index: int) -> Frame:
        time = self._time(index)
        # Cameras that expose together share their views.
        view, instants = cache(self._view), cache(self._instants)
        drift, jumps = np.sin(2 * np.pi * self._exposure_cycles @ (time, 1))
        gains = 2 ** (self._exposure_change * (0.75 * drift + 0.25 * np.sign(jumps)))
        seeds = np.random.SeedSequence([self._seed, 6, index]).generate_state(len(self.rig))
        images = (
            renderer.image(view, instants(time + self._lags[i]), gains[i], self._noise, seeds[i])
            for i, renderer in enumerate(self._renderers)
        )
        stamp = self._stamp(index)
        stamps = tuple(stamp + round(1e9 * delay) for delay in self._delays.tolist()) if self._delays.any() else None
        return Frame(stamp, tuple(images), stamps=stamps)

    def distances(self, index: int, camera: int) -> np.ndarray:
        """The true distance along each pixel's ray, in metres. It is blended where surfaces meet in a pixel."""
        return self._renderers[camera].distances(self._view, self._time(index) + self._lags[camera])

    def _last_row(self) -> float:
        """Seconds after a frame's stamp until all its rows are exposed."""
        return max(0.0, *(lag + abs(c.readout) / 2 for lag, c in zip(self._lags, self.rig.cameras, strict=True)))

    def _view(self, time: float) -> tuple[Faces, np.ndarray]:
        T = self.path.pose(time)
        return self._scene.faces(T[:3, 3], time), T

    def _time(self, index: int) -> float:
        if not 0 <= index < self.frame_count:
            raise IndexError(f"frame {index} is not among the {self.frame_count} of this sequence")
        return index / self.rate

    def _stamp(self, index: int) -> int:
        return _START + round(1e9 * self._time(index))

    def _instants(self, time: float) -> list[float]:
        """Times that sample an exposure finely enough for its blur to be smooth."""
        if not self._shutter:
            return [time]
        motion = inverse(self.path.pose(time - self._shutter / 2)) @ self.path.pose(time + self._shutter / 2)
        angle = rotation_angle(motion[:3, :3]) + np.linalg.norm(motion[:3, 3]) / (_NEAR * self.path.scale)
        focal = max(camera.jacobian([[0, 0, 1]]).max() for camera in self.rig.cameras)
        count = min(int(focal * angle / _BLUR_STEP) + 1, _MAX_BLUR_STEPS)
        return [time + self._shutter * ((step + 0.5) / count - 0.5) for step in range(count)]
