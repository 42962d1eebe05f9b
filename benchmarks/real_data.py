"""Accuracy and time on real sequences, beside stereo odometries made of stock parts.

The peers and the judge are not ours: `--tools` names a folder with `baseline.py {pnp,poselib} SEQUENCE OUT.tum`, which
prints its median time per frame, and `score.py TRUTH ESTIMATE STRIDE`. Each seed times us and the peers back to back.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.replay import Figure, add_data_option, print_figures, print_header, replay
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.odometry import Settings

PEERS = {"pnp": "OpenCV PnP", "poselib": "PoseLib"}
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# name: (folder pattern, stride, options, upper limits of errors, upper limit of our time over the peer's)
RUNS = {
    "euroc_mh01": (
        "euroc_mh01", 4, [], {"ate_m": 0.0035, "rotation_deg": 0.03, "direction_deg": 1, "translation_rel": 0.025}, 0.1
    ),
    "euroc_mh01 intra": ("euroc_mh01", 4, ["--pairs", "intra"], {"rotation_deg": 0.06, "direction_deg": 2}, None),
    "kitti_raw": ("kitti_raw/*/*_sync", 1, [], {"rotation_deg": 0.044}, 0.15),
    "euroc_v101_still": ("euroc_v101_still", 1, [], {"end_distance_m": 0.001}, None),
    "ddad_surround": ("ddad_surround", 1, [], {"rotation_deg": 0.1, "direction_deg": 1, "scale": math.inf}, None),
}  # fmt: skip


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | ONE_THREAD, check=True, capture_output=True, text=True).stdout


def ours(sequence: Path, out: Path, *options: object) -> dict[str, float]:
    python("-m", "mcs_relpose_ros.cli", "run", sequence, "--out", out, *options)
    return json.loads((out / "summary.json").read_text())


def measure(name: str, data: Path, tools: Path, seed: int, scratch: Path) -> list[Figure]:
    pattern, stride, options, limits, time_limit = RUNS[name]
    sequence = next(data.glob(pattern))

    def errors(trajectory: Path) -> dict[str, float]:
        return json.loads(python(tools / "score.py", sequence / "groundtruth.tum", trajectory, stride))

    timing = ours(sequence, scratch / "one", "--seed", seed, *options)
    found = errors(scratch / "one/trajectory.tum")
    figures = [Figure(key, found[key], at_most=limit) for key, limit in limits.items()]
    if name == "ddad_surround":
        figures[-1] = Figure("scale", found["scale"], 0.95, 1.05)
    if time_limit is None:
        return figures

    figures += [
        Figure("ms per frame", timing["frame_ms"]),
        Figure("99th percentile over median", timing["frame_ms_p99"] / timing["frame_ms"], at_most=3),
    ]
    for peer, label in PEERS.items():
        peer_ms = json.loads(python(tools / "baseline.py", peer, sequence, scratch / "peer.tum"))["frame_ms"]
        found = errors(scratch / "peer.tum")
        figures += [Figure(f"{label}: {key}", found[key]) for key in limits]
        figures.append(Figure(f"{label}: ms per frame", peer_ms))
        limit = time_limit if peer == "pnp" else math.inf
        figures.append(Figure(f"time over {label}'s", timing["frame_ms"] / peer_ms, at_most=limit))
    return [*figures, *two_threads(sequence, seed)]


def two_threads(sequence: Path, seed: int) -> list[Figure]:
    """The two runs take turns frame by frame, so that a change in the machine's speed touches both alike."""
    dataset = open_dataset(sequence)
    runs = (replay(dataset.rig, dataset, Settings(threads=n, seed=seed), time.perf_counter) for n in (1, 2))
    frames = list(zip(*runs, strict=True))
    one, two = np.median([[ms for _, ms in frame] for frame in frames], axis=0)
    same = all(np.array_equal(a.T_odom_body, b.T_odom_body) for (a, _), (b, _) in frames)
    return [
        Figure("time on two threads over one", two / one, at_most=1),
        Figure("same trajectory on two threads", float(same), at_least=1),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--tools", type=Path, help="folder of the peers and the judge (default: beside the data)")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--only", nargs="+", choices=RUNS, default=RUNS)
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("needs real data: give --data or set MCS_RELPOSE_DATA")
    tools = arguments.tools or arguments.data.resolve().parent / "tools"
    if not (tools / "score.py").is_file():
        parser.error(f"{tools} has no score.py; name its folder with --tools")
    print_header()
    for name in arguments.only:
        seeds = []
        for seed in arguments.seeds:
            with tempfile.TemporaryDirectory() as scratch:
                seeds.append(measure(name, arguments.data, tools, seed, Path(scratch)))
        print_figures(name, seeds)


if __name__ == "__main__":
    main()
