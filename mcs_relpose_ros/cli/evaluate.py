"""Measure a trajectory against its truth."""

import argparse
import json
from pathlib import Path

from mcs_relpose_ros.cli.console import print_figures
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.evaluation.plot import save_plot
from mcs_relpose_ros.io import Trajectory, open_dataset, read_trajectory
from mcs_relpose_ros.io.nuscenes import is_nuscenes
from mcs_relpose_ros.io.text import naming


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("truth", metavar="TRUTH", type=Path, help="a TUM, EuRoC or KITTI trajectory file, or a dataset's folder")
    add("estimate", metavar="ESTIMATE", type=Path, help="a trajectory file, or the folder that `run` wrote")
    add("--stride", metavar="N", type=int, default=1, help="poses between the ends of a relative error (default: 1)")
    add("--plot", metavar="FILE", type=Path, help="save a plot of the trajectories and errors (.png, .pdf or .svg)")
    add("--json", action="store_true", help="print the figures as JSON")


def execute(options: argparse.Namespace) -> None:
    path = options.estimate / "trajectory.tum" if options.estimate.is_dir() else options.estimate
    truth, estimate = _read_truth(options.truth), read_trajectory(path)
    with naming(f"{path} against {options.truth}"):
        evaluation = evaluate(truth, estimate, options.stride)
    if options.json:
        print(json.dumps(evaluation.summary(), indent=2))
    else:
        print_figures(evaluation.summary())
    if options.plot:
        save_plot(options.plot, evaluation)


def _read_truth(path: Path) -> Trajectory:
    truth = open_dataset(path).truth() if path.is_dir() or is_nuscenes(path) else read_trajectory(path)
    if truth is None:
        raise InputError(f"{path}: the dataset has no ground truth")
    return truth
