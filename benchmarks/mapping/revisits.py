"""Rendered routes that come back to where they were, and a run with a map that keeps all that is judged."""

import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path as File

import numpy as np
from scipy.spatial.transform import Rotation

from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import between, make_pose
from mcs_relpose_ros.io import Frame, Trajectory
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.mapping.journal import History
from mcs_relpose_ros.odometry import Estimate, Odometry, Settings
from mcs_relpose_ros.simulation import Path, RenderedSequence
from mcs_relpose_ros.simulation.scene import Scene


@dataclass
class Run:
    estimates: list[Estimate]
    seconds: np.ndarray
    """Of processor time, for each frame."""
    history: History

    def final_error(self, truth: Trajectory) -> float:
        return evaluate(truth, Trajectory(self.history.stamps, self.history.poses)).summary()["ate_m"]

    def loop_errors(self, truth: Trajectory) -> list[float]:
        trues = (between(pose_at(truth, loop.earlier_stamp), pose_at(truth, loop.stamp)) for loop in self.history.loops)
        return [distance(true, loop.T_earlier_body) for true, loop in zip(trues, self.history.loops, strict=True)]

    def alignment(self, truth: Trajectory) -> np.ndarray:
        """T_truth_map, from the positions and the axes together, as a short path leaves the rotation open."""
        trues = np.array([pose_at(truth, stamp) for stamp in self.history.stamps])
        middles = [poses[:, :3, 3].mean(axis=0) for poses in (trues, self.history.poses)]
        points = [
            np.vstack([poses[:, :3, 3] - middle, *(0.3 * poses[:, :3, axis] for axis in range(3))])
            for poses, middle in zip((trues, self.history.poses), middles, strict=True)
        ]
        R = Rotation.align_vectors(*points)[0].as_matrix()
        return make_pose(R, middles[0] - R @ middles[1])


def run(rig: Rig, stream: Iterable, settings: Settings, map: File | None = None, save: File | None = None) -> Run:
    return run_in_turns(rig, stream, [settings], map, save)[0]


def run_in_turns(
    rig: Rig, stream: Iterable, variants: list[Settings], map: File | None = None, save: File | None = None
) -> list[Run]:
    """Each takes each frame in turn, so that the machine's load is the same for all. The first one's map is saved."""
    with ExitStack() as stack:
        odometries = [stack.enter_context(closing(Odometry(rig, own, map=map, history=True))) for own in variants]
        rows: list[list[tuple[Estimate, float]]] = [[] for _ in variants]
        turns, runs = list(zip(odometries, rows, strict=True)), []
        for item in stream:
            for odometry, own in turns[:: 1 if len(rows[0]) % 2 else -1]:  # the first one meets a cold cache
                start = time.process_time()
                if estimate := feed(odometry, item):
                    own.append((estimate, time.process_time() - start))
        for odometry, own in turns:
            start, history, seconds = time.process_time(), odometry.map_history(), np.array([row[1] for row in own])
            if save and not runs:
                odometry.save_map(save)
            seconds[-1] += time.process_time() - start
            runs.append(Run([row[0] for row in own], seconds, history))
    return runs


def pose_at(truth: Trajectory, stamp: int) -> np.ndarray:
    return truth.poses[np.abs(truth.stamps - stamp).argmin()]


def distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(first[:3, 3] - second[:3, 3]))


def darkened(stream: Iterable, frames: range) -> Iterable:
    number = -1
    for item in stream:
        number += isinstance(item, Frame)
        dark = isinstance(item, Frame) and number in frames
        yield replace(item, images=tuple(np.zeros_like(image) for image in item.images)) if dark else item


def laps(count: float, side: float = 60.0, speed: float = 8.0) -> Path:
    """Round a square with rounded corners, whose straights are `side` metres long."""
    straight, bend = side / speed, 4.5
    corner = [(straight, 0.0), (straight + 1, np.pi / 7), (straight + bend - 1, np.pi / 7), (straight + bend, 0.0)]
    knots = [
        (0.0, 0.0),
        *((k * (straight + bend) + at, rate) for k in range(4 * int(count) + 4) for at, rate in corner),
    ]
    end = 4 * count * (straight + bend)
    times = [*(at for at, _ in knots if at < end), end]
    return Path.from_twists(times, [(speed, 0, 0, 0, 0, np.interp(at, *zip(*knots, strict=True))) for at in times])


def out_and_back(length: float) -> Path:
    """A slow robot that turns on the spot at the far end."""
    leg, turn = [(1, 1, 0), (length, 1, 0), (length + 1, 0, 0)], [(1, 0, np.pi / 4), (4, 0, np.pi / 4), (5, 0, 0)]
    rows = [(0.0, 0, 0), (0.5, 0, 0)]
    for move in leg, turn, leg:
        rows += [(rows[-1][0] + at, speed, rate) for at, speed, rate in move]
    return Path.from_twists([row[0] for row in rows], [(speed, 0, 0, 0, 0, rate) for _, speed, rate in rows], 0.4)


class _Bays(Scene):
    """The same four boxes again and again along the x axis, on a floor that does not repeat."""

    def __init__(self, path: Path, seed: int) -> None:
        super().__init__(path, False, seed)
        pitch = self._rng.uniform(2.4, 3.1)
        bay = np.array([(x * pitch, y, 0.58, 3.5, 0.009) for x, y in ((0, 2.1), (0.5, 2.5), (0.2, -2.4), (0.7, -2.1))])
        frames, paints = self._build_boxes(bay)
        offsets = np.repeat(pitch * np.arange(-2, path.length / pitch + 15), len(bay))
        copies = len(offsets) // len(bay)
        self._frames, self._paints = np.tile(frames, (copies, 1, 1, 1)), np.tile(paints, (copies, 1, 1))
        self._circles, self._travel = np.tile(bay[:, :3], (copies, 1)), np.zeros((len(offsets), 2))
        self._frames[:, :, 2, 0] += offsets[:, None]
        self._circles[:, 0] += offsets


def aisle(rig: Rig, seconds: float, seed: int, **options) -> RenderedSequence:
    """Along a warehouse's identical bays at about 1.5 m/s."""
    times = np.linspace(0, seconds, int(2 * seconds) + 1)
    path = Path.from_twists(times, [(1.5 + 0.25 * np.cos(t), 0, 0, 0, 0, 0.07 * np.cos(1.7 * t)) for t in times])
    sequence = RenderedSequence(rig, path, rate=10, seed=seed, **options)
    sequence._scene = _Bays(path, seed)
    return sequence
