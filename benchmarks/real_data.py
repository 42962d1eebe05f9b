"""Accuracy and time on real sequences, beside stereo odometries made of stock parts.

The peers and the judge are not ours: `--tools` names a folder with `baseline.py {pnp,poselib} SEQUENCE OUT.tum`, which
prints its median time per frame, and `score.py TRUTH ESTIMATE STRIDE`. Each seed times a peer and us back to back.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.replay import Figure, add_data_option, print_figures, print_header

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

    peer = json.loads(python(tools / "baseline.py", "pnp", sequence, scratch / "pnp.tum"))
    threaded = ours(sequence, scratch / "two", "--seed", seed, "--threads", 2)
    same = (scratch / "one/trajectory.tum").read_text() == (scratch / "two/trajectory.tum").read_text()
    peer_errors = errors(scratch / "pnp.tum")
    return [
        *figures,
        *(Figure(f"OpenCV PnP: {key}", peer_errors[key]) for key in limits),
        Figure("ms per frame", timing["frame_ms"]),
        Figure("OpenCV PnP: ms per frame", peer["frame_ms"]),
        Figure("time over OpenCV PnP's", timing["frame_ms"] / peer["frame_ms"], at_most=time_limit),
        Figure("99th percentile over median", timing["frame_ms_p99"] / timing["frame_ms"], at_most=3),
        Figure("time on two threads over one", threaded["frame_ms"] / timing["frame_ms"], at_most=1),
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
