"""Time per frame from 2 to 8 cameras, and memory over a long stereo run, on rendered images."""

import argparse
import dataclasses
import itertools
import pathlib
import resource

import numpy as np

from benchmarks.replay import Figure, print_figures, print_header, replay
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.simulation import RenderedSequence, drive, flight, ring_rig, stereo_rig

_COUNTS = (2, 4, 6, 8)
_SPEED, _RATE = 6.0, 20.0


def stereo_pairs(count: int) -> Rig:
    """Stereo pairs that look outward, so that every camera has the same work however many there are."""
    turns = [exp_so3((0, 0, 4 * np.pi * pair / count)) for pair in range(count // 2)]
    places = itertools.product([make_pose(R, 0.3 * R[:, 0]) for R in turns], stereo_rig().cameras)
    return Rig([dataclasses.replace(camera, T_body_camera=T @ camera.T_body_camera, name="") for T, camera in places])


def time_figures(rigs: list[Rig]) -> list[Figure]:
    """The rigs take turns frame by frame, so that a change in the machine's speed touches all alike."""
    runs = [replay(rig, RenderedSequence(rig, flight(8), noise=2), Settings()) for rig in rigs]
    medians = np.median([[ms for _, ms in frame] for frame in zip(*runs, strict=True)], axis=0)
    return [
        Figure(f"{len(rigs[0])} cameras, ms", medians[0]),
        *(
            Figure(f"{len(rig)} cameras, times that", ms / medians[0], at_most=len(rig) / len(rigs[0]))
            for rig, ms in zip(rigs[1:], medians[1:], strict=True)
        ),
    ]


def memory_figures(frames: int) -> list[Figure]:
    """Of the whole process, which includes the renderer and its scene."""
    rig = stereo_rig(width=752, height=480)
    sequence = RenderedSequence(rig, drive(frames * _SPEED / _RATE, _SPEED), rate=_RATE, noise=2, moving_objects=True)
    before = _resident_mb()
    resident = np.array([_resident_mb() for _ in replay(rig, sequence, Settings())])
    early, late = resident[: frames // 10].max(), resident.max()
    return [
        Figure("before the first frame, MB", before),
        Figure(f"most in {frames // 10} frames, MB", early, at_most=250),
        Figure(f"most in {frames} frames, MB", late, at_most=250),
        Figure("growth between them, %", 100 * (late / early - 1), at_most=2),
    ]


def _resident_mb() -> float:
    return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("time", "memory"))
    parser.add_argument("--frames", type=int, default=10_000, help="length of the memory run")
    arguments = parser.parse_args()
    if arguments.frames < 10:
        parser.error("--frames must be at least 10")
    print_header()
    # Memory comes first, while the process holds nothing from the other runs.
    if arguments.only != "time":
        print_figures("stereo memory", [memory_figures(arguments.frames)])
    if arguments.only != "memory":
        print_figures("stereo pairs", [time_figures([stereo_pairs(count) for count in _COUNTS])])
        print_figures("ring", [time_figures([ring_rig(count) for count in _COUNTS])])


if __name__ == "__main__":
    main()
