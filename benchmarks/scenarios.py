"""Rendered runs with their targets. Each takes a seed, which decides the scene, the noise and the sampling."""

import dataclasses
import math
import pathlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from benchmarks.mapping.revisits import darkened
from benchmarks.proving_ground.situations import on_the_ground
from benchmarks.replay import Figure, errors_of, estimates_of, replay, trajectory_of
from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, log_so3, make_pose
from mcs_relpose_ros.io import Dataset, Trajectory, load_rig, open_dataset
from mcs_relpose_ros.odometry import Estimate, Settings
from mcs_relpose_ros.simulation import (
    Path,
    RenderedSequence,
    WheelModel,
    drive,
    flight,
    ring_rig,
    stereo_rig,
    surround_rig,
)

NOISE = 2.0
"""Grey levels."""
DRIFT_LENGTH = 220.0
_ENTRY, _SWITCH, _DEGENERATE = 4.0, 0.25, 5.0
"""Seconds of observable motion, of changing over, and of degenerate motion (100 frames)."""
_BEND = (2.0, 0, 0, 0, 0, 0.5)


def drift(
    rig: Rig, path: Path, limit: float, seed: int, given: Rig | None = None, delays: Sequence[float] | None = None
) -> list[Figure]:
    """A long run without the gyro, with noise, exposure changes and moving objects. `given` is a wrong calibration."""
    sequence = RenderedSequence(
        rig, path, noise=NOISE, exposure_change=0.5, moving_objects=True, gyro=None, seed=seed, delays=delays
    )
    estimates = estimates_of(given or rig, sequence, Settings(seed=seed))
    errors = errors_of(estimates, sequence.truth())
    return [
        Figure("drift over 100 and 200 m, %", errors["drift_percent"], at_most=limit),
        Figure("end error, % of the path", 100 * errors["end_error_m"] / errors["path_length_m"], at_most=limit),
        Figure("path length error, %", 100 * (errors["scale"] - 1)),
        _lost(estimates),
    ]


def stereo_drift(seed: int) -> list[Figure]:
    return drift(stereo_rig(), drive(DRIFT_LENGTH, seed=seed), 0.5, seed)


def surround_drift(seed: int) -> list[Figure]:
    return drift(surround_rig(), drive(DRIFT_LENGTH, seed=seed), 2.0, seed)


def rough_surround_drift(seed: int) -> list[Figure]:
    """Each camera is half a degree off, exposes 25 ms after the one before, and reads its rows out in 20 ms."""
    cameras, axes = surround_rig().cameras, np.random.default_rng(seed).normal(size=(4, 3))
    true = [dataclasses.replace(camera, readout=0.02) for camera in cameras]
    turns = [make_pose(exp_so3(math.radians(0.5) * axis / np.linalg.norm(axis)), 0) for axis in axes]
    given = [dataclasses.replace(c, T_body_camera=c.T_body_camera @ T) for c, T in zip(true, turns, strict=True)]
    return drift(Rig(true), drive(DRIFT_LENGTH, seed=seed), 0.5, seed, Rig(given), [0, 0.025, 0.05, 0.075])


def fisheye_drift(data: pathlib.Path, seed: int) -> list[Figure]:
    rig = load_rig(data / "calibrations" / "kalibr_four_omni_imucam.yaml")
    return drift(rig, drive(DRIFT_LENGTH, seed=seed).carrying(rig), 2.0, seed)


def degenerate(rig: Rig, pairs: str, observable: Sequence[float], hidden: Sequence[float], seed: int) -> list[Figure]:
    """How often the scale is reported as not observed, during the first twist and during the second."""
    estimates, _ = _enter(rig, pairs, [observable, observable, hidden, hidden], seed)
    flagged = [estimate.scale_source != "observed" for estimate in estimates]
    return [
        Figure("flagged while observable, %", 100 * np.mean(flagged[1 : _frame(_ENTRY) + 1]), at_most=5),
        Figure("flagged while degenerate, %", 100 * np.mean(flagged[_frame(_ENTRY + _SWITCH) + 1 :]), at_least=95),
        _lost(estimates),
    ]


def along_baseline(seed: int) -> list[Figure]:
    """Inter-camera ACs of a stereo rig that flies ahead, then sideways."""
    return degenerate(stereo_rig(), "inter", (1.5, 0, 0, 0, 0, 0.2), (0, 1.5, 0, 0, 0, 0), seed)


def pure_translation(seed: int) -> list[Figure]:
    """Intra-camera ACs of a rig that leaves a bend."""
    return degenerate(surround_rig(), "intra", _BEND, (2, 0, 0, 0, 0, 0), seed)


def concentric_circles(seed: int) -> list[Figure]:
    """Intra-camera ACs of two opposite cameras. The rig slides and turns, then circles a point on their line."""
    return degenerate(Rig(ring_rig(4, radius=1.0).cameras[1::2]), "intra", (0, 2, 0, 0, 0, 0.5), _BEND, seed)


def turn_then_straight(seed: int) -> list[Figure]:
    """A rig with no overlap leaves a bend and speeds up by 30 % over 100 frames."""
    estimates, sequence = _enter(surround_rig(), "auto", [_BEND, _BEND, (2, 0, 0, 0, 0, 0), (2.6, 0, 0, 0, 0, 0)], seed)
    whole, straight = (errors_of(part, sequence.truth()) for part in (estimates, estimates[_frame(_ENTRY + _SWITCH) :]))
    return [
        Figure("path length error, %", 100 * (whole["scale"] - 1), -5, 5),
        Figure("on the straight alone, %", 100 * (straight["scale"] - 1), -5, 5),
    ]


def fast_turn(gyro: str, seed: int) -> list[Figure]:
    """A drone spins at 300 deg/s with 11 px of blur. The gyro is `off`, or its axes are `known` or `unknown`."""
    rig = dataclasses.replace(stereo_rig(), R_body_imu=exp_so3((0.3, 1.2, -2.0)) if gyro == "known" else None)
    spin, ahead = (0, 0, math.radians(300)), (0, 0, 0)
    rates = [ahead, (0.2, 0.1, 0.4), (-0.2, -0.1, -0.4), ahead, spin, spin, ahead, ahead]
    path = Path.from_twists([0, 0.4, 1.1, 1.5, 1.7, 2.7, 2.9, 3.3], [(1, 0, 0, *rate) for rate in rates], scale=0.6)
    sequence = RenderedSequence(rig, path, noise=NOISE, shutter=0.005, seed=seed)
    estimates = estimates_of(rig, sequence, Settings(use_imu=gyro != "off", seed=seed))
    errors = errors_of(estimates, sequence.truth(), stride=len(estimates) - 1)
    figures = [
        dataclasses.replace(_lost(estimates), at_most=0),
        Figure("rotation error after the full turn, deg", errors["rpe_rotation_deg"], at_most=2),
        Figure("end error, m", errors["end_error_m"]),
    ]
    return [dataclasses.replace(figure, at_most=math.inf) for figure in figures] if gyro == "off" else figures


def warehouse(seed: int) -> list[Figure]:
    """Two laps with a front and a rear camera, on wheels that are 3 % off and slip twice, with 5 s of darkness."""
    knots = [(0.0, 0.0, 0.0), (1, 0, 0), (1, 1, 0)]
    for seconds in (9, 4) * 4:
        knots += [(seconds, 1, 0), (0.5, 1, math.pi / 5), (2, 1, math.pi / 5), (0.5, 1, 0)]
    wheels = WheelModel(scale_error=0.03, slips=[(23, 24, 1.0), (60, 61.5, -0.5)])
    path, rig = on_the_ground(0.4, *knots, (1, 0, 0)), ring_rig(2, 0.3, 400, 250)
    sequence = RenderedSequence(rig, path, rate=10, noise=NOISE, gyro=None, seed=seed, wheels=wheels)
    estimates = estimates_of(sequence.rig, darkened(sequence, range(420, 470)), Settings(seed=seed))
    errors, moving = errors_of(estimates, sequence.truth()), [e for e in estimates if e.status == "tracking"]
    return [
        Figure("moving frames without a scale", sum(e.scale_source in ("unobserved", "speed") for e in moving), 0, 0),
        Figure("end error, % of the path", 100 * errors["end_error_m"] / errors["path_length_m"], at_most=0.5),
        Figure("slips that are named", sum("slip" in text for e in estimates for text in e.warnings), 2, 2),
    ]


def nees(estimates: Sequence[Estimate], truth: Trajectory) -> np.ndarray:
    """For each tracked step: of the whole, of its translation, and of its rotation."""
    evaluation = evaluate(truth, trajectory_of(estimates))
    true_poses = dict(zip(evaluation.stamps.tolist(), evaluation.truth, strict=True))
    rows = []
    for estimate in estimates:
        if estimate.status == "tracking" and {estimate.previous_stamp, estimate.stamp} <= true_poses.keys():
            true = inverse(true_poses[estimate.previous_stamp]) @ true_poses[estimate.stamp]
            error = _difference(true, estimate.T_previous_body)
            parts = (slice(6), slice(3), slice(3, 6))
            rows.append([error[p] @ np.linalg.solve(estimate.relative_covariance[p, p], error[p]) for p in parts])
    return np.array(rows)


def consistency(dataset: Dataset, seed: int, limits: tuple[float, float] = (3, 12)) -> list[Figure]:
    """The normalised squared error of the frame-to-frame pose, whose mean should be its degrees of freedom."""
    estimates, truth = estimates_of(dataset.rig, dataset, Settings(seed=seed)), dataset.truth()
    assert truth is not None
    whole, translation, rotation = nees(estimates, truth).T
    return [
        Figure("mean NEES (6 degrees of freedom)", whole.mean(), *limits),
        Figure("median NEES", np.median(whole)),
        Figure("mean of the translation alone (3)", translation.mean()),
        Figure("mean of the rotation alone (3)", rotation.mean()),
    ]


def flight_consistency(seed: int) -> list[Figure]:
    return consistency(RenderedSequence(stereo_rig(), flight(8, seed), noise=NOISE, seed=seed), seed)


def drive_consistency(rig: Rig, seed: int) -> list[Figure]:
    return consistency(RenderedSequence(rig, drive(50, seed=seed), noise=NOISE, gyro=None, seed=seed), seed)


def euroc_consistency(data: pathlib.Path, seed: int) -> list[Figure]:
    """Real images. The truth's own error counts against the estimate, so there is no target."""
    dataset = open_dataset(data / "euroc_mh01")
    return [*consistency(dataset, seed, (-math.inf, math.inf)), halves_consistency(dataset, seed)]


def halves_consistency(dataset: Dataset, seed: int) -> Figure:
    """Needs no truth: two runs see the black and the white fields of a chequerboard, and their steps are compared."""
    sizes = [(camera.height, camera.width) for camera in dataset.rig.cameras]
    boards = [(np.arange(height)[:, None] * 6 // height + np.arange(width) * 2 // width) % 2 for height, width in sizes]
    masks = [[(board == colour).astype(np.uint8) for board in boards] for colour in (0, 1)]
    scores = []
    runs = (replay(dataset.rig, dataset, Settings(seed=seed), masks=half) for half in masks)
    for (first, _), (second, _) in zip(*runs, strict=True):
        if first.status == second.status == "tracking":
            error = _difference(first.T_previous_body, second.T_previous_body)
            scores.append(error @ np.linalg.solve(first.relative_covariance + second.relative_covariance, error))
    return Figure("mean NEES between two halves of the images", float(np.mean(scores)))


SCENARIOS: dict[str, Callable[[int], list[Figure]]] = {
    "drift-stereo": stereo_drift,
    "drift-surround": surround_drift,
    "drift-surround-rough": rough_surround_drift,
    "degenerate-baseline": along_baseline,
    "degenerate-translation": pure_translation,
    "degenerate-circles": concentric_circles,
    "turn-then-straight": turn_then_straight,
    "warehouse": warehouse,
    **{f"fast-turn-gyro-{gyro}": partial(fast_turn, gyro) for gyro in ("known", "unknown", "off")},
    "nees-flight": flight_consistency,
    "nees-drive": partial(drive_consistency, stereo_rig()),
    "nees-surround": partial(drive_consistency, surround_rig()),
}
SCENARIOS_WITH_DATA: dict[str, Callable[[pathlib.Path, int], list[Figure]]] = {
    "drift-fisheye": fisheye_drift,
    "nees-euroc": euroc_consistency,
}


def _enter(rig: Rig, pairs: str, twists: list[Sequence[float]], seed: int) -> tuple[list[Estimate], RenderedSequence]:
    path = Path.from_twists(np.cumsum([0, _ENTRY, _SWITCH, _DEGENERATE]), twists)
    sequence = RenderedSequence(rig, path, noise=NOISE, gyro=None, seed=seed)
    return estimates_of(rig, sequence, Settings(pairs=pairs, seed=seed)), sequence


def _difference(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return np.concatenate([A[:3, 3] - B[:3, 3], log_so3(A[:3, :3] @ B[:3, :3].T)])


def _frame(time: float) -> int:
    return round(20 * time)


def _lost(estimates: Sequence[Estimate]) -> Figure:
    return Figure("frames lost", sum(estimate.status == "lost" for estimate in estimates))
