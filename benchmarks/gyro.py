"""Healthy and faulty gyros against no IMU, on real images.

KITTI's gyro is real. The EuRoC excerpt has none, so one with a bias and noise is simulated from its truth; that the
same truth then judges the result favours the healthy gyro there. The odometry is not told the simulated gyro's axes.
"""

import argparse
import heapq
import math
import pathlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.replay import Figure, add_data_option, errors_of, estimates_of, print_figures, print_header
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io import Frame, Gyro, Trajectory, open_dataset
from mcs_relpose_ros.io.dataset import interleave
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.simulation import GyroModel, Path

_DELAY = 100_000_000
Stream = Iterator[Frame | Gyro]


@dataclass(frozen=True)
class Recording:
    rig: Rig
    frames: list[Frame]
    samples: list[Gyro]
    truth: Trajectory
    stride: int
    metrics: tuple[str, ...]

    def stream(self, samples: list[Gyro]) -> Stream:
        return interleave(self.frames, samples, self.rig.imu_time_shift)

    def delayed(self, delay: int) -> Stream:
        """The samples keep their stamps but arrive late."""
        return heapq.merge(self.frames, self.samples, key=lambda item: item.stamp + delay * isinstance(item, Gyro))


def load(folder: pathlib.Path, stride: int, metrics: tuple[str, ...]) -> Recording:
    dataset = open_dataset(folder)
    items, truth = list(dataset), dataset.truth()
    assert truth is not None
    frames, samples = [i for i in items if isinstance(i, Frame)], [i for i in items if isinstance(i, Gyro)]
    if not samples:
        times, start = 1e-9 * (truth.stamps - truth.stamps[0]), int(truth.stamps[0])
        path = Path(times, truth.poses[:, :3, 3], Rotation.from_matrix(truth.poses[:, :3, :3]))
        samples = list(GyroModel().samples(dataset.rig, path, start))
    return Recording(dataset.rig, frames, samples, truth, stride, metrics)


RECORDINGS: dict[str, Callable[[pathlib.Path], Recording]] = {
    # KITTI's truth is good for rotation only.
    "kitti_raw": lambda data: load(next((data / "kitti_raw").glob("*/*_sync")), 1, ("rotation_deg",)),
    "euroc_mh01": lambda data: load(data / "euroc_mh01", 4, ("rotation_deg", "direction_deg", "ate_m")),
}
GYROS: dict[str, Callable[[Recording], Stream]] = {
    "healthy": lambda r: r.stream(r.samples),
    "in deg/s": lambda r: r.stream([Gyro(s.stamp, np.degrees(s.rate)) for s in r.samples]),
    "stamped 100 ms late": lambda r: r.stream([Gyro(s.stamp + _DELAY, s.rate) for s in r.samples]),
    "delivered 100 ms late": lambda r: r.delayed(_DELAY),
    "off for 0.2 s in every 0.5 s": lambda r: r.stream([s for s in r.samples if s.stamp // _DELAY % 5 > 1]),
}


def measure(recording: Recording, gyro: str | None, seeds: list[int]) -> dict[str, float]:
    """Means over the seeds."""
    rows = []
    for seed in seeds:
        stream = GYROS[gyro or "healthy"](recording)
        estimates = estimates_of(recording.rig, stream, Settings(use_imu=gyro is not None, seed=seed))
        row = errors_of(estimates, recording.truth, recording.stride)
        row["known_angle"] = 100 * np.mean([e.solver.startswith("ka_") for e in estimates if e.status == "tracking"])
        row["warnings"] = sum("gyro" in warning for estimate in estimates for warning in estimate.warnings)
        rows.append(row)
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}


def compare(recording: Recording, gyro: str, without: dict[str, float], seeds: list[int]) -> list[Figure]:
    measured, healthy = measure(recording, gyro, seeds), gyro == "healthy"
    return [
        *(
            Figure(f"{m} over no IMU's", measured[m] / without[m], at_most=1 if healthy else 1.2)
            for m in recording.metrics
        ),
        Figure("moving frames on a ka_ solver, %", measured["known_angle"], at_least=50 if healthy else -math.inf),
        Figure("warnings", measured["warnings"], *((-math.inf, 0) if healthy else (1, math.inf))),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", nargs="+", choices=RECORDINGS, default=list(RECORDINGS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    add_data_option(parser)
    arguments = parser.parse_args()
    if not arguments.data:
        parser.error("give --data or set MCS_RELPOSE_DATA")
    print_header()
    for name in arguments.sequences:
        recording = RECORDINGS[name](arguments.data)
        without = measure(recording, None, arguments.seeds)
        print_figures(f"{name}, no IMU", [[Figure(metric, without[metric]) for metric in recording.metrics]])
        for gyro in GYROS:
            print_figures(f"{name}, {gyro}", [compare(recording, gyro, without, arguments.seeds)])


if __name__ == "__main__":
    main()
