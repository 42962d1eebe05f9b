"""A frame's processor time on one thread, over that of another checkout; and what a second thread saves.

usage: python -m benchmarks.speed BUILT_CHECKOUT RECORDING [RECORDING ...] [--turns 5]

The two run in turns, each in a process of its own with the recording decoded beforehand. A frame's time includes that
of the samples before it. The work is the same in every turn, so each frame counts with its shortest time.
"""

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.replay import Figure, print_columns, print_row

TARGETS = {"lyft_ring": 0.4, "kitti_03": 0.8, "euroc_mh01_imu": 0.8}
"""Of the ratio of the means, against commit 642dfc3, by the recording's name."""
MAX_TAIL = 3.0
# It runs in either checkout, and so uses only what every version has.
PROGRAM = """
import json, sys, time
import cv2
from benchmarks.replay import replay
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.odometry import Settings

cv2.setNumThreads(1)
dataset, threads = open_dataset(sys.argv[1]), int(sys.argv[2])
run = replay(dataset.rig, list(dataset), Settings(threads=threads))
print(json.dumps([(time.process_time(), time.perf_counter()) for _ in run]))
"""


def milliseconds(checkout: Path, recording: Path, threads: int) -> np.ndarray:
    """Of the processor and of the wall clock, for each frame but the first."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", PROGRAM, str(recording), str(threads)]
    done = subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.PIPE)
    return 1e3 * np.diff(json.loads(done.stdout), axis=0).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkout", type=Path, help="built in place, by `python setup.py build_ext --inplace`")
    parser.add_argument("recordings", type=Path, nargs="+")
    parser.add_argument("--turns", type=int, default=5)
    given = parser.parse_args()
    here, other = Path(__file__).parents[1], given.checkout.resolve()
    if not any(other.glob("mcs_relpose_ros/*/*.so")):
        parser.error(f"{given.checkout} is not a checkout that is built in place")
    print_columns("recording", "figure", "this checkout", "beside", "ratio", "target", "met")
    for recording in map(Path.resolve, given.recordings):
        runs = (here, recording, 1), (other, recording, 1), (here, recording, 2)
        times = np.min([[milliseconds(*run) for run in runs] for _ in range(given.turns)], axis=0)
        (ours, one_thread), (theirs, _), (_, two_threads) = times
        for name, first, second, limit in (
            ("mean ms, beside the other's", ours.mean(), theirs.mean(), TARGETS.get(recording.name, math.inf)),
            ("99th percentile, beside the median", *np.percentile(ours, [99, 50]), MAX_TAIL),
            ("wall ms on two threads, beside one", two_threads.mean(), one_thread.mean(), math.inf),
        ):
            figure = Figure(name, first / second, at_most=limit)
            met = ("yes" if figure.met else "no") if figure.target else ""
            print_row(recording.name, name, f"{first:.2f}", f"{second:.2f}", f"{figure.value:.2f}", figure.target, met)


if __name__ == "__main__":
    main()
