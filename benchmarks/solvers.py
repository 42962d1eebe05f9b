"""The share of noise-free minimal problems that each solver solves, and its time against PoseLib's six-point solver."""

import argparse
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import poselib

from benchmarks.solver_cases import PAIRINGS, REGIMES, Case, kind_of, simulated_cases, stored_cases
from mcs_relpose_ros.solvers import NAMES, solve
from mcs_relpose_ros.solvers._arrays import solve_arrays

MAX_ROTATION = 0.4
"""The bound of the fast variant, in radians. It is timed on the regimes of video."""
VIDEO = ("drone", "car")
BATCH = 50
"""Cases that one solver runs before the other takes its turn, so that both meet the same load."""


def targets(name: str) -> tuple[float, float]:
    """The least solved share and the largest time ratio."""
    return (0.99, 0.16) if name.endswith(("48", "36")) else (0.97, 0.35)


def six_points(case: Case, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Camera centres and rays of six points under the case's motion, as PoseLib takes them.

    Each ray has a centre of its own: with two cameras the six-point problem can be degenerate, which slows PoseLib.
    """
    centres = rng.uniform(-0.5, 0.5, (2, 6, 3))
    points = rng.uniform((-5, -5, 5), (5, 5, 20), (6, 3))
    rays = np.array([points, points @ case.R.T + case.t]) - centres
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    return centres[0], rays[0], centres[1], rays[1]


def timed(function: Callable, calls: Sequence[tuple]) -> tuple[list, float]:
    start = time.process_time()
    results = [function(*arguments) for arguments in calls]
    return results, time.process_time() - start


def measure(name: str, cases: dict[str, list[Case]]) -> tuple[list[str], bool]:
    """The solver's row of the table, and whether it meets its targets."""
    rng, kind, index = np.random.default_rng(0), kind_of(name), NAMES.index(name)
    shares, ours, peer, fast = [], 0.0, 0.0, 0.0
    for regime, group in cases.items():
        solved = 0
        for start in range(0, len(group), BATCH):
            batch = group[start : start + BATCH]
            poses, seconds = timed(solve, [(name, *case.arguments) for case in batch])
            solved += sum(case.is_solved(*found) for case, found in zip(batch, poses, strict=True))
            ours += seconds
            peer += timed(poselib.gen_relpose_6pt, [six_points(case, rng) for case in batch])[1]
            if regime in VIDEO:
                fast += timed(solve_arrays, [(index, PAIRINGS[kind], *c.arguments, MAX_ROTATION) for c in batch])[1]
        shares.append(solved / len(group))
    total, video = sum(map(len, cases.values())), sum(len(cases[regime]) for regime in VIDEO)
    microseconds = [f"{1e6 * mean:.0f}" for mean in (ours / total, fast / video, peer / total)]
    least_share, most_time = targets(name)
    row = [f"`{name}`", *(f"{100 * share:.1f}" for share in shares), f"{ours / peer:.3f}", *microseconds]
    return row, min(shares) >= least_share and ours / peer <= most_time


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="an .npz of stored cases, instead of simulated ones")
    parser.add_argument("--count", type=int, default=500, help="simulated cases per regime")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cases = {
        kind: {
            regime: stored_cases(options.cases, regime, kind)
            if options.cases
            else simulated_cases(regime, kind, options.count, options.seed)
            for regime in REGIMES
        }
        for kind in PAIRINGS
    }
    header = ["solver", *(f"{regime} %" for regime in REGIMES), "time ratio", "`solve` µs", "fast µs", "PoseLib µs"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    missed = []
    for name in NAMES:
        row, met = measure(name, cases[kind_of(name)])
        print("|", " | ".join(row), "|", flush=True)
        if not met:
            missed.append(name)
    if missed:
        raise SystemExit(f"missed a target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
