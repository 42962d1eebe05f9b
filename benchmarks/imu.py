"""What the IMU gives and what a faulty one costs: on a real recording with its IMU, and rendered."""

import math
import pathlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from benchmarks import field_trials
from benchmarks.field_trials import Recording, Run, run
from benchmarks.replay import Figure, errors_of, estimates_of
from benchmarks.scenarios import NOISE, nees
from mcs_relpose_ros.geometry.poses import exp_so3
from mcs_relpose_ros.io import Gyro, Trajectory
from mcs_relpose_ros.odometry import Estimate, Settings
from mcs_relpose_ros.simulation import GyroModel, Path, RenderedSequence, flight, stereo_rig, surround_rig

CONSUMER = GyroModel(noise_density=3e-4, bias_walk=5e-5, accelerometer_noise_density=4e-3, accelerometer_bias_walk=2e-3)
_TURN, _FLIP = exp_so3((0.7, -1.9, 1.1)), np.array([1, -1, 1])
Samples = list[Gyro]


def _each(change: Callable[[Gyro], tuple[np.ndarray, np.ndarray]]) -> Callable[[Samples], Samples]:
    return lambda samples: [Gyro(sample.stamp, *change(sample)) for sample in samples]


def _vibrating(samples: Samples) -> Samples:
    shakes = np.random.default_rng(0).normal(0, [[0.3], [6.0]], (len(samples), 2, 3))
    return [Gyro(s.stamp, s.rate + a, s.acceleration + b) for s, (a, b) in zip(samples, shakes, strict=True)]


FAULTS: dict[str, tuple[Callable[[Samples], Samples], str]] = {
    "coarse": (lambda samples: samples[::20], "coarse"),
    "gyro-saturated": (_each(lambda s: (s.rate.clip(-0.15, 0.15), s.acceleration)), "saturated"),
    "accelerometer-saturated": (_each(lambda s: (s.rate, s.acceleration.clip(-9, 9))), "saturated"),
    "vibrating": (_vibrating, "vibration"),
    "in-g": (_each(lambda s: (s.rate, s.acceleration / 9.81)), "report g"),
    "in-degrees": (_each(lambda s: (np.degrees(s.rate), s.acceleration)), "deg/s"),
    "no-gravity": (_each(lambda s: (s.rate, s.acceleration - (9.2, 0, -3.4))), "without gravity"),
    "gyro-flipped": (_each(lambda s: (_FLIP * s.rate, s.acceleration)), "flipped"),
    "accelerometer-flipped": (_each(lambda s: (s.rate, _FLIP[[1, 0, 2]] * s.acceleration)), "flipped"),
    "accelerometer-negated": (_each(lambda s: (s.rate, -s.acceleration)), "flipped"),
    "gaps": (lambda samples: [s for s in samples if s.stamp // 10**8 % 5 > 1], "gaps"),
    "other-clock": (lambda samples: [replace(s, stamp=s.stamp - 100 * 10**9) for s in samples], "clock"),
}
"""How each spoils the samples, and a word that its warning must have."""


def _recording(data: pathlib.Path) -> Recording:
    return field_trials.load(data / "euroc_mh01_imu")


@lru_cache
def _without_imu(data: pathlib.Path, seed: int) -> dict[str, float]:
    recording = _recording(data)
    return errors_of(run(recording, Settings(use_imu=False, seed=seed)).estimates, recording.truth, 4)


def tilts(estimates: Sequence[Estimate], truth: Trajectory) -> np.ndarray:
    """Degrees between the estimated and the true vertical in the body."""
    true = [truth.poses[np.abs(truth.stamps - estimate.stamp).argmin(), 2, :3] for estimate in estimates]
    cosines = (np.array([estimate.T_odom_body[2, :3] for estimate in estimates]) * true).sum(axis=1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def healthy(data: pathlib.Path, seed: int) -> list[Figure]:
    recording, without = _recording(data), _without_imu(data, seed)
    result, level = run(recording, Settings(seed=seed)), run(recording, Settings(level=True, seed=seed))
    errors = errors_of(result.estimates, recording.truth, 4)
    return [
        Figure("ATE over that without the IMU", errors["ate_m"] / without["ate_m"], at_most=1),
        Figure("rotation error over that without", errors["rotation_deg"] / without["rotation_deg"], at_most=1),
        Figure("frames on a known-angle solver, %", _percent([e.solver[:3] == "ka_" for e in result.estimates]), 80),
        Figure("largest tilt after 2 s, deg", tilts(level.estimates[40:], recording.truth).max(), at_most=1),
        _warnings(result),
    ]


def blackout(data: pathlib.Path, seed: int) -> list[Figure]:
    outcome = field_trials.trial(data / "euroc_mh01_imu", "blackout=2.5", seed)
    return [Figure("ATE with the 50 dark frames, mm", 1e3 * outcome.ate_with_lost_m, at_most=20)]


def offset(milliseconds: int, data: pathlib.Path, seed: int) -> list[Figure]:
    recording = _recording(data)
    shifted = [replace(sample, stamp=sample.stamp + milliseconds * 10**6) for sample in recording.imu]
    found = run(replace(recording, imu=shifted), Settings(seed=seed)).rig.imu_time_shift
    return [Figure("error of the time offset, ms", 1e3 * found - milliseconds, -2, 2)]


def unknown_mount(data: pathlib.Path, seed: int) -> list[Figure]:
    recording = _recording(data)
    rig = replace(recording.rig, R_body_imu=None, imu_position=None, body="body")
    turned = _each(lambda s: (_TURN @ s.rate, _TURN @ s.acceleration))(recording.imu)
    result = run(replace(recording, rig=rig, imu=turned), Settings(level=True, seed=seed))
    return [Figure("tilt at the end, deg", tilts(result.estimates[-1:], recording.truth)[0], at_most=2)]


def without_overlap(data: pathlib.Path, seed: int) -> list[Figure]:
    recording = _recording(data)
    return _metric(run(recording, Settings(pairs="intra", seed=seed)).estimates, recording.truth, 2.0)


def faulty(fault: str, data: pathlib.Path, seed: int) -> list[Figure]:
    recording, (spoil, word) = _recording(data), FAULTS[fault]
    result = run(replace(recording, imu=spoil(recording.imu)), Settings(seed=seed))
    ratio = errors_of(result.estimates, recording.truth)["ate_m"] / _without_imu(data, seed)["ate_m"]
    return [
        Figure("ATE over that without the IMU", ratio, at_most=1.2),
        Figure(f"warnings that say '{word}'", sum(word in warning for warning in result.warnings), at_least=1),
    ]


def pulling_away(seed: int) -> list[Figure]:
    """A rig without overlap goes from 2 to 8 to 5 m/s on a straight road."""
    path = Path.from_twists([0, 0.5, 3.5, 5.5, 7], [(speed, 0, 0, 0, 0, 0) for speed in (2, 2, 8, 5, 5)])
    sequence = _on_the_road(path, seed)
    return _metric(estimates_of(sequence.rig, sequence, Settings(seed=seed)), sequence.truth(), 3.0)


def steady(seed: int) -> list[Figure]:
    """The same rig at a constant speed, which shows no scale."""
    sequence = _on_the_road(Path.from_twists([0, 5], [(5, 0, 0, 0, 0, 0)] * 2), seed)
    estimates = estimates_of(sequence.rig, sequence, Settings(seed=seed))
    return [Figure("frames that claim a scale", sum(e.scale_source != "unobserved" for e in estimates), at_most=0)]


def long_flight(seconds: float, seed: int) -> list[Figure]:
    rig = replace(stereo_rig(), R_body_imu=_TURN, imu_position=(-0.05, 0.02, 0))
    sequence = RenderedSequence(rig, flight(seconds, seed), noise=NOISE, gyro=CONSUMER, seed=seed)
    estimates, truth = estimates_of(rig, sequence, Settings(level=True, seed=seed)), sequence.truth()
    return [
        Figure("largest tilt after 5 s, deg", tilts(estimates[100:], truth).max(), at_most=0.5),
        Figure("mean NEES of the steps (6 degrees of freedom)", nees(estimates, truth)[:, 0].mean(), 3, 12),
        Figure("warnings", sum(len(estimate.warnings) for estimate in estimates), at_most=0),
    ]


SCENARIOS: dict[str, Callable[[int], list[Figure]]] = {
    "rendered-pulling-away": pulling_away,
    "rendered-steady": steady,
    "rendered-five-minutes": partial(long_flight, 300),
}
SCENARIOS_WITH_DATA: dict[str, Callable[[pathlib.Path, int], list[Figure]]] = {
    "healthy": healthy,
    "blackout": blackout,
    **{f"offset{milliseconds:+}ms": partial(offset, milliseconds) for milliseconds in (5, 30, -80)},
    "unknown-mount": unknown_mount,
    "without-overlap": without_overlap,
    **{f"fault-{fault}": partial(faulty, fault) for fault in FAULTS},
}


def _on_the_road(path: Path, seed: int) -> RenderedSequence:
    rig = replace(surround_rig(), R_body_imu=_TURN, imu_position=(0.5, 0, 0))
    return RenderedSequence(rig, path, noise=NOISE, gyro=CONSUMER, seed=seed)


def _metric(estimates: list[Estimate], truth: Trajectory, within: float) -> list[Figure]:
    first = max(k for k, estimate in enumerate(estimates) if estimate.scale_source in ("unobserved", "speed")) + 1
    metric = len(estimates) > first + 2
    seconds = 1e-9 * (estimates[first].stamp - estimates[0].stamp) if metric else math.inf
    error = 100 * (errors_of(estimates[first:], truth)["scale"] - 1) if metric else math.nan
    return [
        Figure("metric after, s", seconds, at_most=within),
        Figure("path length error from then, %", error, -3, 3),
        Figure("error at the end, m", errors_of(estimates, truth)["end_error_m"]),
    ]


def _percent(flags: list[bool]) -> float:
    return 100 * float(np.mean(flags))


def _warnings(result: Run) -> Figure:
    return Figure("warnings", len(result.warnings), at_most=0)
