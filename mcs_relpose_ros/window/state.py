"""Everything that is estimated, stored once. _records.pxd declares the records."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.window import _tally
from mcs_relpose_ros.window._exposures import camera_poses
from mcs_relpose_ros.window._records import IMU, KINDS, LANDMARK, MOTION, MOUNT, SIGHTING

ODOMETER, ODOMETERS = np.dtype([("gain", float), ("shift", float)]), 2
"""The logarithm of the true length over the measured one, and t_odometer - t_camera. The wheels', then the ground's."""
TOGETHER = 0.002  # seconds within which exposures count as one instant
_STEP_SIZES = {"pose": 6, "rotation": 3}


class Block(NamedTuple):
    """A part of the state that changes as one. Factors and the solver know the state only by its blocks."""

    address: int
    kind: int
    size: int


class Sightings(NamedTuple):
    """A frame's table by landmark slot and side. Side 0 is the camera that found it, side 1 an overlapping one."""

    cameras: np.ndarray
    """Each entry's camera, or -1 where there is none."""
    table: np.ndarray

    @classmethod
    def empty(cls, slots: int) -> "Sightings":
        return cls(np.full((slots, 2), -1, np.int32), np.zeros((slots, 2), SIGHTING))

    def total(self) -> int:
        return _tally.total(self.cameras)

    def counts(self, cameras: int) -> list[int]:
        return _tally.counts(self.cameras, cameras)

    def sighted(self) -> np.ndarray:
        """The slots of the landmarks that any camera sees."""
        return _tally.sighted(self.cameras)


class Row(NamedTuple):
    """The storage of one frame: views into the state, and their blocks."""

    number: int
    motion: np.ndarray
    pose: np.ndarray
    sweep: np.ndarray
    velocity: np.ndarray
    sightings: Sightings
    pose_block: Block
    sweep_block: Block
    velocity_block: Block

    @property
    def blocks(self) -> tuple[Block, Block, Block]:
        return self.pose_block, self.sweep_block, self.velocity_block


class Tie(NamedTuple):
    """What the neighbouring frames showed of a frame's sweep; see _sweep.pyx."""

    other: "Frame"
    bend: np.ndarray
    sigmas: np.ndarray


@dataclass(eq=False, slots=True)
class Frame:
    id: int
    stamp: int
    delays: np.ndarray
    """Seconds from `stamp` to each image's own."""
    row: Row
    pose: np.ndarray = field(init=False)
    """T_world_body."""
    sightings: Sightings = field(init=False)
    spread: float = field(init=False)
    """The largest of the delays."""
    twist: np.ndarray | None = None
    """The mean since the frame before, in body axes."""
    tie: Tie | None = None
    link: "Frame | None" = None
    """The keyframe from which the IMU's samples lead here."""

    def __post_init__(self) -> None:
        self.pose, self.sightings = self.row.pose, self.row.sightings
        self.spread = max(map(abs, self.delays.tolist()))

    def seconds_since(self, other: "Frame") -> float:
        return 1e-9 * (self.stamp - other.stamp)


class State:
    """`values` holds all that the solver changes but the landmarks, which it eliminates."""

    def __init__(self, rig: Rig, rows: int, slots: int) -> None:
        sizes = [rows * MOTION.itemsize, len(rig) * MOUNT.itemsize, IMU.itemsize, ODOMETERS * ODOMETER.itemsize]
        self.values = np.zeros(sum(sizes) // 8)
        parts = np.split(self.values, np.cumsum(sizes[:-1]) // 8)
        self.motions, self.mounts, self.imu = parts[0].view(MOTION), parts[1].view(MOUNT), parts[2].view(IMU)
        self.odometers, self.constants = parts[3].view(ODOMETER), self.values[len(parts[0]) :]
        """All that is of the sensors, not of a frame."""
        self.landmarks = np.zeros(slots, LANDMARK)
        self.cameras = np.full((rows, slots, 2), -1, np.int32)
        self.sightings = np.empty((rows, slots, 2), SIGHTING)
        self.sightings.view(np.uint8).fill(0)  # paged in now, not mid-run
        self.mounts["rotation"] = [camera.T_body_camera[:3, :3].ravel() for camera in rig.cameras]
        self.mounts["centre"] = [camera.T_body_camera[:3, 3] for camera in rig.cameras]
        self.mounts["shift"] = [camera.time_shift for camera in rig.cameras]
        self.mounts["readout"] = [camera.readout for camera in rig.cameras]
        self.middle = self.mounts["centre"].mean(axis=0)
        """Of the cameras, in the body. Its path is what scales when the scale is unknown."""
        self.imu["rotation"] = (np.eye(3) if rig.R_body_imu is None else rig.R_body_imu).ravel()
        self.imu["position"] = self.middle if rig.imu_position is None else rig.imu_position
        self.imu["shift"] = rig.imu_time_shift
        self.rows = [self._row(number) for number in range(rows)]
        self.clear()

    def clear(self) -> None:
        """Of the frames and the landmarks."""
        for records in self.motions, self.landmarks:
            records.view(np.uint8).fill(0)
        self.motions["pose"] = np.eye(4).ravel()
        self.cameras.fill(-1)

    def block(self, record: np.ndarray, name: str) -> Block:
        """Of a field of one record, given as a slice of `motions`, `mounts`, `imu` or `odometers`."""
        numbers = record[name]
        address = (numbers.ctypes.data - self.values.ctypes.data) // 8
        return Block(address, KINDS.get(name, KINDS["vector"]), _STEP_SIZES.get(name, numbers.size))

    def camera_poses(self, frame: Frame) -> np.ndarray:
        """(cameras, 3, 4): each T_world_camera while its middle row is exposed."""
        return camera_poses(frame.row.motion, self.mounts, frame.delays)

    def middles(self, poses: np.ndarray) -> np.ndarray:
        return poses[..., :3, :3] @ self.middle + poses[..., :3, 3]

    def _row(self, number: int) -> Row:
        motion = self.motions[number : number + 1]
        views = motion["pose"].reshape(4, 4), motion["sweep"][0], motion["velocity"][0]
        blocks = self.block(motion, "pose"), self.block(motion, "sweep"), self.block(motion, "velocity")
        return Row(number, motion, *views, Sightings(self.cameras[number], self.sightings[number]), *blocks)


def columns(blocks: list[Block], chosen: list[Block] | tuple[Block, ...]) -> np.ndarray:
    """Where the `chosen` blocks lie in a system over `blocks`."""
    starts, column = {}, 0
    for block in blocks:
        starts[block], column = column, column + block.size
    return np.array([starts[block] + k for block in chosen for k in range(block.size)], np.intp)
