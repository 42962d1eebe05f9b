"""Run the paper's two-view experiment on recordings that have a truth."""

import argparse
import csv
import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any

from mcs_relpose_ros.cli.console import print_table, progress
from mcs_relpose_ros.cli.recording import add_recording_options, open_recording
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation.relative_pose import check_solver
from mcs_relpose_ros.evaluation.pair_scores import Score, score_pairs, summarise
from mcs_relpose_ros.evaluation.pairs import Protocol, view_pairs
from mcs_relpose_ros.io import Dataset, Trajectory, load_masks, read_trajectory
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.datasets.nuscenes import open_scenes
from mcs_relpose_ros.io.datasets.options import Options
from mcs_relpose_ros.io.nuscenes import is_nuscenes
from mcs_relpose_ros.io.table import format_seconds
from mcs_relpose_ros.io.text import as_paths, naming
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.solvers import NAMES

Recording = tuple[Dataset, Trajectory]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, count = parser.add_argument, _number(int, 1, 10**9)
    add("inputs", metavar="INPUT", type=Path, nargs="+", help="Recordings as for `run`, each a row of the table.")
    text = "A trajectory of the body frame, in place of the recording's own. Give it once for each INPUT."
    add("--truth", metavar="FILE", type=Path, action="append", default=[], help=text)
    add("--limit", metavar="N", type=count, help="Stop after N pairs of each INPUT.")
    add("--out", metavar="FILE", type=Path, help="Write a CSV row for each pair.")
    add("--json", action="store_true", help="Print the figures as JSON.")

    add = parser.add_argument_group("the pairs").add_argument
    text = "Frames between a pair's views. By default 1 for KITTI, nuScenes' keyframes, and else 0.2 s."
    add("--stride", metavar="N", type=count, help=text)
    text = "Leave out pairs that truly moved less. By default 0 for KITTI and nuScenes, and else 0.01."
    add("--min-motion", metavar="METRES", type=_number(float, 0, math.inf), help=text)
    text = "Where the ACs come from (default: asift). The tracker is far quicker, and needs video."
    add("--extractor", type=str.lower, choices=("asift", "tracker"), default="asift", help=text)
    text = "ACs within each camera (intra), across cameras (inter), or both. By default the solver's kind, or intra."
    add("--pairs", type=str.lower, choices=("auto", "intra", "inter"), help=text)

    add = parser.add_argument_group("the estimate").add_argument
    add("--solver", type=str.lower, choices=NAMES, help="By default the 48 solvers, or with --angle the 36 ones.")
    add("--angle", type=str.lower, choices=("gyro", "truth"), help="Where the known rotation angle comes from.")
    text = "Without it, the result is the minimal solution with the most inliers, as in the paper (default: True)."
    add("--refine", action=argparse.BooleanOptionalAction, default=True, help=text)
    text = "Largest epipolar error of an inlier (default: 1)."
    add("--threshold", metavar="PIXELS", type=_number(float, 1e-6, 1e3), default=1.0, help=text)
    text = "The most samples to draw (default: 500). With --no-refine all are drawn."
    add("--iterations", metavar="N", type=count, default=500, help=text)
    add("--seed", metavar="N", type=_number(int, 0, 2**31 - 1), default=0, help="Of the sampling (default: 0).")
    add_recording_options(parser)


def _number(kind: type, low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:g} to {high:g}, not {text}")
        return value

    return number


def execute(options: argparse.Namespace) -> None:
    protocol = _protocol(options)
    if options.truth and len(options.truth) != len(options.inputs):
        raise InputError(f"--truth was given {len(options.truth)} times for {len(options.inputs)} recordings")
    # All are opened first, so that a mistake in the last does not show only after hours.
    truths = options.truth or [None] * len(options.inputs)
    inputs = [(path, _open(path, truth, options)) for path, truth in zip(options.inputs, truths, strict=True)]
    counts = [dataset.frame_count or 0 for _, recordings in inputs for dataset, _ in recordings]
    scores: list[list[Score]] = []
    with (
        closing(_Rows(options.out)) as rows,
        progress(sum(counts) if all(counts) and not options.limit else None) as tick,
    ):
        for path, recordings in inputs:
            with naming(path):
                found = (score for each in recordings for score in _scores(*each, protocol, options, tick))
                scores.append([rows.add(path, score) for score in islice(found, options.limit)])
                if not scores[-1]:
                    raise InputError(_why_no_pair(protocol))
    _report(options.inputs, scores, options.json)


def _protocol(options: argparse.Namespace) -> Protocol:
    if options.solver and options.solver.startswith("ka_") and not options.angle:
        raise InputError(f"{options.solver} needs the rotation angle; add --angle gyro or --angle truth")
    pairs = options.pairs or ("inter" if "inter" in (options.solver or "") else "intra")
    check_solver(options.solver, pairs, bool(options.angle))
    return Protocol(
        stride=options.stride,
        min_motion=options.min_motion,
        extractor=options.extractor,
        pairs=pairs,
        needs_gyro=options.angle == "gyro",
    )


def _open(path: Path, truth_file: Path | None, options: argparse.Namespace) -> list[Recording]:
    given = read_trajectory(truth_file) if truth_file else None
    recordings = []
    for dataset in _datasets(path.expanduser(), options):
        if not (truth := given or dataset.truth()):
            raise InputError(f"{path}: has no ground truth; give one with --truth")
        recordings.append((dataset, truth))
    return recordings


def _datasets(path: Path, options: argparse.Namespace) -> Sequence[Dataset]:
    """One, but for nuScenes' folder, whose scenes together make one row as in the paper."""
    use_imu = options.angle == "gyro"
    if not is_nuscenes(path):
        return [open_recording(argparse.Namespace(**vars(options), input=path), Settings(use_imu=use_imu))]
    how = Options(
        calibration=as_paths(options.calibration),
        hints=Hints(rectified=options.rectified, unit=options.unit),
        imu_topic=None if use_imu else "",
        tolerance=options.tolerance,
        rate=None,
        threads=1,
    )
    return open_scenes(path, how)


def _scores(
    dataset: Dataset, truth: Trajectory, protocol: Protocol, options: argparse.Namespace, tick: Callable[[], object]
) -> Iterator[Score]:
    return score_pairs(
        dataset.rig,
        view_pairs(dataset, truth, protocol, load_masks(options.masks, dataset.rig), tick),
        options.angle,
        solver=options.solver,
        refine=options.refine,
        threshold=options.threshold,
        max_iterations=options.iterations,
        seed=options.seed,
    )


def _why_no_pair(protocol: Protocol) -> str:
    gyro = ", gyro samples between them" if protocol.needs_gyro else ""
    return (
        f"no pair of views has a true pose at both stamps{gyro}, and enough motion; "
        "check the truth's stamps, or lower --stride or --min-motion"
    )


class _Rows:
    """The CSV file. It is touched only at the first pair, and keeps every row however the run ends."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._stack = path, ExitStack()
        self._writer: Any = None

    def add(self, source: Path, score: Score) -> Score:
        if self._path:
            with naming(self._path):
                if not self._writer:
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    file = self._stack.enter_context(self._path.open("w", buffering=1, newline=""))
                    self._writer = csv.writer(file, lineterminator="\n")
                    self._writer.writerow(["input", *Score._fields])
                cells = (f"{value:.6g}" if isinstance(value, float) else value for value in score[2:])
                self._writer.writerow([source, *map(format_seconds, score[:2]), *cells])
        return score

    def close(self) -> None:
        with naming(self._path):
            self._stack.close()


def _report(paths: list[Path], scores: list[list[Score]], as_json: bool) -> None:
    whole = summarise([score for own in scores for score in own])
    rows: list[dict[str, Any]] = [
        {"input": str(path), **summarise(own)} for path, own in zip(paths, scores, strict=True)
    ]
    if as_json:
        print(json.dumps({**whole, "inputs": rows}, indent=2))
        return
    rows += [{"input": "all", **whole}] if len(rows) > 1 else []
    formats = {"rotation_deg": ".3f", "direction_deg": ".3f", "ransac_ms": ".2f", "matching_ms": ".0f"}
    print_table([list(rows[0]), *([format(row[name], formats.get(name, "")) for name in row] for row in rows)])
