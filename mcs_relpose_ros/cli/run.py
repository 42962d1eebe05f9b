"""Run the odometry on a recording."""

import argparse
import logging
import time
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import cv2

from mcs_relpose_ros.cli.collector import collector_paused
from mcs_relpose_ros.cli.console import has_warned, print_figures, progress
from mcs_relpose_ros.cli.map_results import MapResults
from mcs_relpose_ros.cli.options import add_settings, settings_from
from mcs_relpose_ros.cli.recording import add_recording, open_recording, provenance
from mcs_relpose_ros.cli.results import CALIBRATION, FINAL, FRAMES, PLOT, TRAJECTORY, Results
from mcs_relpose_ros.cli.signals import interruptible, uninterrupted
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.evaluation.drawing import draw_features
from mcs_relpose_ros.evaluation.plot import save_plot
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.changes import changes
from mcs_relpose_ros.io import Dataset, Frame, load_masks, read_trajectory
from mcs_relpose_ros.io.calibration.save import save_rig
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.io.text import naming
from mcs_relpose_ros.odometry import Odometry

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_recording(parser)
    add("--out", metavar="DIR", type=Path, required=True, help="The folder for the results.")
    add("--map", metavar="FILE", type=Path, help="A stored map to find the rig in. With --mapping it is extended.")
    add("--draw", action="store_true", help="Draw each frame's affine correspondences into DIR/features.")
    add_settings(parser)


def execute(options: argparse.Namespace) -> None:
    settings = settings_from(options)
    cv2.setNumThreads(1)  # The odometry has its own threads, as many as the settings say.
    dataset = open_recording(options, settings)
    masks, with_map = load_masks(options.masks, dataset.rig), bool(settings.mapping or options.map)
    with naming(", ".join(options.calibration) or options.input):
        odometry = Odometry(dataset.rig, settings, masks, history=with_map)
    if options.map:
        odometry.load_map(options.map)
    maps = MapResults(options.out, options.map, settings.mapping) if with_map else None
    results = Results(options.out, options.calibration)
    summary: dict[str, Any] = {"complete": False, "settings": asdict(settings), "input": provenance(options, dataset)}
    given_stamps: dict[int, int] = {}
    try:
        with interruptible():
            with closing(results):
                _track(dataset, odometry, results, options.draw, given_stamps)
            summary["complete"] = True
            _report(results)
            if figures := _evaluate(dataset, results.folder):
                summary["evaluation"] = figures
    finally:
        with closing(odometry), uninterrupted():
            if len(results):
                results.write_summary(summary)
                save_rig(refined := odometry.refined_rig(), results.calibration)
                if maps:
                    summary["map"] = maps.write(odometry, given_stamps) | _final_error(dataset, results.folder)
                    results.write_summary(summary)
    if maps and "map" in summary:
        maps.report(odometry)
    path = results.calibration
    if settings.calibrate:
        _report_changes(dataset.rig, refined, path)
    if path.name != CALIBRATION:
        print(f"{results.folder / CALIBRATION} is your own file and stays as it is; this run's is {path.name}")
    final = {name: value for name, value in summary.get("map", {}).items() if name == "final_ate_m"}
    print_figures(summary.get("evaluation", {}) | final)


def _track(dataset: Dataset, odometry: Odometry, results: Results, draw: bool, given_stamps: dict[int, int]) -> None:
    with progress(dataset.frame_count) as advance:
        for item in dataset:
            start = time.perf_counter()
            if (estimate := feed(odometry, item)) is None:
                continue
            milliseconds = (time.perf_counter() - start) * 1e3
            if isinstance(item, Frame) and item.given_stamp is not None:
                given_stamps[item.stamp], estimate = item.given_stamp, replace(estimate, stamp=item.given_stamp)
            results.add(estimate, milliseconds)
            for warning in estimate.warnings:
                logger.warning(warning)
            if draw and isinstance(item, Frame):
                results.add_drawing(draw_features(item.images, odometry.features()))
            advance()


def _report(results: Results) -> None:
    statistics = results.statistics()
    counts = statistics["counts"]
    statuses = ", ".join(f"{count} {status}" for status, count in counts["status"].items())
    print(f"{len(results)} frames ({statuses}), {statistics['frame_ms']:.1f} ms each; results in {results.folder}")
    if counts["status"].get("lost", 0) > len(results) / 2:
        outcome, advice = "most frames were lost", "check the calibration and the order of the cameras, and try --draw"
    elif counts["status"].get("tracking") and set(counts["scale_source"]) == {"unobserved"}:
        outcome, advice = "the trajectory is not in metres", "no scale was observed: see `mcs-relpose rig`"
    elif results.without_scale:
        outcome = f"the trajectory is not in metres throughout: the scale was lost for {results.without_scale} frames"
        advice = f"scale_source in {FRAMES} says which"
    else:
        return
    # General advice would lead away from a cause that has been named.
    logger.warning("%s; %s", outcome, "see the warnings above" if has_warned() else advice)


def _report_changes(given: Rig, refined: Rig, path: Path) -> None:
    found = changes(given, refined)
    print(f"Refined calibration, in {path}:", *(f"  {change.sensor}: {change.text}" for change in found), sep="\n")
    if large := [f"{change.sensor} ({change.text})" for change in found if change.large]:
        text = "the calibration was off for %s; run with --calibration %s, or calibrate again"
        logger.warning(text, " and ".join(large), path)


def _final_error(dataset: Dataset, folder: Path) -> dict[str, float]:
    with suppress(InputError):  # `_evaluate` has named it
        if truth := dataset.truth():
            return {"final_ate_m": evaluate(truth, read_trajectory(folder / FINAL)).summary()["ate_m"]}
    return {}


def _evaluate(dataset: Dataset, folder: Path) -> dict[str, float]:
    """The figures, if there is a truth. A faulty one does not fail a run that has done its work."""
    figures = {}
    try:
        if truth := dataset.truth():
            evaluation = evaluate(truth, read_trajectory(folder / TRAJECTORY))
            del truth  # It can be as large as Matplotlib, which is loaded next.
            figures = evaluation.summary()
            with collector_paused():
                save_plot(folder / PLOT, evaluation)
    except InputError as error:
        (folder / PLOT).unlink(missing_ok=True)  # A full disk leaves half of it.
        logger.warning("%s: %s", "no plot" if figures else "not evaluated", error)
    return figures
