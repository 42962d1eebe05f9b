import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from mcs_relpose_ros.geometry import ImuNoise
from mcs_relpose_ros.geometry.poses import exp_so3, rotation_angle
from mcs_relpose_ros.inertial import gyro as gyro_module
from mcs_relpose_ros.inertial.model import ImuModel
from mcs_relpose_ros.inertial.samples import CAPACITY, Samples
from mcs_relpose_ros.simulation import GyroModel, Path, drive, flight, ring_rig
from mcs_relpose_ros.window.state import State

START, FRAME, SECOND = 1_700_000_000 * 10**9, 50_000_000, 10**9
SIGMA = math.radians(0.02)
MOUNT = exp_so3([2.0, -0.4, 1.1])
RIG = dataclasses.replace(ring_rig(1), R_body_imu=MOUNT)
FLIGHT = flight(12)


class Gyro(gyro_module.Gyro):
    """With samples and a model of its own, and no window to take the model over."""

    def __init__(self, R_body_imu=None, time_shift=0.0):
        rig = dataclasses.replace(RIG, R_body_imu=R_body_imu, imu_time_shift=time_shift)
        state = State(rig, 1, 1)
        self.samples, self.model = Samples(), ImuModel(state.imu, ImuNoise())
        super().__init__(self.samples, self.model, rig)

    def add_rate(self, stamp, rate):
        self.samples.add_rate(int(stamp), list(rate), None)

    def add_attitude(self, stamp, R):
        self.samples.add_attitude(stamp, R)


@dataclasses.dataclass
class Replay:
    states: np.ndarray
    errors: np.ndarray
    sigmas: np.ndarray
    prediction_errors: np.ndarray
    warnings: list


def samples_of(path, rig=RIG, seed=0, **model):
    return [(s.stamp, s.rate) for s in GyroModel(**model).samples(rig, path, START, seed)]


def replay(gyro, path, samples, add=Gyro.add_rate, lookahead=FRAME // 10, seed=0):
    """Feeds samples in the order given, and the true rotations with noise in place of the cameras."""
    rng, rows, warnings, queue = np.random.default_rng(seed), [], {}, samples[::-1]
    for frame in range(1, int(path.duration * 20)):
        t0, t1 = START + (frame - 1) * FRAME, START + frame * FRAME
        while queue and queue[-1][0] <= t1 + lookahead:
            add(gyro, *queue.pop())
        R = path.pose((frame - 1) / 20)[:3, :3].T @ path.pose(frame / 20)[:3, :3]
        reading = gyro.between(t0, t1)
        missed = np.nan if reading.R_old_new is None else rotation_angle(reading.R_old_new.T @ R)
        rows.append((reading.state, reading.angle - rotation_angle(R), reading.angle_sigma, missed))
        gyro.observe(t0, t1, R @ exp_so3(rng.normal(0, SIGMA, 3)), SIGMA)
        warnings = {fault.kind: fault.sentence for fault in gyro.faults.values()} | warnings
    return Replay(*map(np.array, zip(*rows, strict=True)), list(warnings.values())[::-1])


def stand_then(twist):
    return Path.from_twists([0, 3, 3.5, 6], [[0] * 6, [0] * 6, twist, twist])


def turn_then(twist):
    return Path.from_twists([0, 3, 3.5, 6], [[1, 0, 0, 0, 0, 0.5]] * 2 + [twist] * 2)


PATHS = {
    "flight": FLIGHT,
    "drive": drive(70),
    "standstill, then a turn": stand_then([0, 0, 0, 0.3, 0, 1]),
    "a turn at 300 deg/s": stand_then([0, 0, 0, 0, 0, 5.2]),
    "a steady turn, then the other way": turn_then([1, 0, 0, 0, 0, -0.5]),
    "a steady turn, then a roll": turn_then([1, 0, 0, 0.8, 0, 0]),
}


@pytest.mark.parametrize("known", [None, MOUNT], ids=["unknown axes", "known axes"])
@pytest.mark.parametrize("name", PATHS)
def test_a_biased_gyro_is_used_early_with_an_honest_sigma(name, known):
    run = replay(Gyro(known), PATHS[name], samples_of(PATHS[name]))
    assert run.states[0] == "learning" and (run.states[10:] == "used").all() and not run.warnings
    assert np.median(np.abs(run.errors[20:])) < SIGMA
    assert np.abs(run.errors / run.sigmas)[10:].max() < 4
    assert np.median(run.sigmas[-20:]) < 3 * SIGMA
    assert np.nanmax(run.prediction_errors) < math.radians(0.6)
    assert (run.prediction_errors[-20:] < math.radians(0.1)).all()


def test_an_orientation_only_imu_serves_as_well():
    rng, world = np.random.default_rng(0), exp_so3([0.3, 1, 2])
    attitudes = [world @ FLIGHT.pose(i / 100)[:3, :3] @ MOUNT @ exp_so3(rng.normal(0, 3e-5, 3)) for i in range(1200)]
    samples = [(START + i * 10**7, R) for i, R in enumerate(attitudes)]
    run = replay(Gyro(), FLIGHT, samples, add=Gyro.add_attitude)
    assert (run.states[10:] == "used").all() and np.median(np.abs(run.errors)) < SIGMA / 2


def test_the_calibrated_time_shift_is_honoured():
    samples = samples_of(FLIGHT, dataclasses.replace(RIG, imu_time_shift=0.1))
    run = replay(Gyro(time_shift=0.1), FLIGHT, samples, lookahead=3 * FRAME)
    assert (run.states[10:] == "used").all() and not run.warnings


@pytest.mark.parametrize("offset", [0.1, -0.1])
def test_an_unknown_time_shift_is_found_and_corrected(offset):
    gyro = Gyro()
    run = replay(gyro, FLIGHT, samples_of(FLIGHT, dataclasses.replace(RIG, imu_time_shift=offset)), lookahead=3 * FRAME)
    assert gyro.model.shift == pytest.approx(offset, abs=0.005)
    assert (run.states[60:-5] == "used").all() and np.median(np.abs(run.errors[60:])) < SIGMA


FAULTS = {
    "deg/s": lambda stamp, rate: (stamp, np.degrees(rate)),
    "contradicts": lambda stamp, rate: (stamp, 0 * rate),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_gyro_is_named_and_not_used(cause):
    run = replay(Gyro(), FLIGHT, [FAULTS[cause](*sample) for sample in samples_of(FLIGHT)])
    assert "used" not in run.states[40:] and np.isnan(run.prediction_errors[40:]).all()
    # While the motion is too steady to expose the fault, the angle is off by a pixel at most.
    assert (np.abs(run.errors[run.states == "used"]) < math.radians(0.15)).all()
    assert any(cause in warning for warning in run.warnings) and len(run.warnings) <= 2


@pytest.mark.parametrize("cause", FAULTS)
def test_a_gyro_returns_after_a_fault(cause):
    samples = [FAULTS[cause](*s) if 3 < (s[0] - START) / SECOND < 7 else s for s in samples_of(FLIGHT)]
    run = replay(Gyro(), FLIGHT, samples)
    assert run.states[55] == "used" and "used" not in run.states[90:135] and run.warnings
    assert (run.states[200:] == "used").all() and np.abs(run.errors[200:]).max() < 2 * SIGMA


def test_a_flipped_axis_is_named_and_hardly_spoils_an_angle():
    run = replay(Gyro(), FLIGHT, [(stamp, rate * (1, 1, -1)) for stamp, rate in samples_of(FLIGHT)])
    assert any("flipped" in warning for warning in run.warnings)
    assert (np.abs(run.errors[run.states == "used"]) < math.radians(0.25)).all()


def test_wrong_axes_in_the_calibration_are_replaced():
    run = replay(Gyro(MOUNT @ exp_so3([np.pi / 2, 0, 0])), FLIGHT, samples_of(FLIGHT))
    assert "axes are about" in run.warnings[-1]
    assert (run.states[80:] == "used").all() and (run.prediction_errors[120:] < math.radians(0.1)).all()


def test_gaps_cost_only_the_frames_they_touch():
    samples = [s for s in samples_of(FLIGHT) if not 0.51 < (s[0] - START) / SECOND % 1 < 0.69]
    run = replay(Gyro(), FLIGHT, samples, lookahead=SECOND)
    assert run.states[20:40].tolist() == ["used"] * 10 + ["gaps"] * 4 + ["used"] * 6
    assert len(run.warnings) == 1 and "gaps" in run.warnings[0]


def test_late_stopped_and_absent_gyros():
    late = replay(Gyro(), FLIGHT, samples_of(FLIGHT), lookahead=-SECOND // 10)
    assert set(late.states[2:]) == {"late"} and len(late.warnings) == 1 and "100 ms" in late.warnings[0]
    stopped = replay(Gyro(), FLIGHT, samples_of(FLIGHT)[:400])
    assert stopped.states[-1] == "missing" and "stopped" in stopped.warnings[-1]
    absent = replay(Gyro(), FLIGHT, [])
    assert set(absent.states) == {"missing"} and not absent.warnings


def test_disordered_samples_are_dropped():
    clean = samples_of(FLIGHT)
    dirty = []
    for stamp, rate in clean:
        dirty += [(stamp, rate), (stamp, 9 * rate), (stamp - FRAME, rate), (0, rate)]
    run = replay(Gyro(), FLIGHT, dirty)
    np.testing.assert_array_equal(run.errors, replay(Gyro(), FLIGHT, clean).errors)


def test_a_stamp_from_the_far_future_does_not_block_the_stream():
    gyro = Gyro()
    for stamp in [0, 10**18, *range(0, SECOND, 5_000_000)]:
        gyro.add_rate(stamp, (0, 0, 1))
    assert gyro.samples.count > 190 and gyro.samples.newest < 1


def test_a_clock_jump_keeps_what_was_learnt_and_old_samples_make_room():
    gyro = Gyro()
    replay(gyro, FLIGHT, samples_of(FLIGHT))
    gyro.restart()
    assert gyro.between(START, START + FRAME).state == "missing"
    for index in range(2 * CAPACITY):
        gyro.add_rate(index * 10**6, GyroModel().bias)
    reading = gyro.between(2 * CAPACITY * 10**6 - 5 * SECOND, 2 * CAPACITY * 10**6)
    # Over five seconds the bias may wander, which the sigma counts: one degree would be too bold.
    assert reading.state == "used" and reading.angle < 3 * reading.angle_sigma < math.radians(1.5)
    assert gyro.between(0, FRAME).state == "missing"


@pytest.mark.parametrize("seed", range(3))
def test_the_real_euroc_gyro_is_corrected_in_an_unknown_frame(data, seed):
    tables = [data / "euroc_mh05_gyro" / name / "data.csv" for name in ("imu0", "state_groundtruth_estimate0")]
    stamps, true_stamps = (np.loadtxt(table, np.int64, delimiter=",", usecols=0) for table in tables)
    rates = np.loadtxt(tables[0], delimiter=",", usecols=(1, 2, 3))
    attitudes = Rotation.from_quat(np.loadtxt(tables[1], delimiter=",", usecols=(5, 6, 7, 4)))
    rng, noise = np.random.default_rng(seed), math.radians(0.03)
    frames = np.arange(true_stamps[0], true_stamps[-1], FRAME)
    R = Slerp(true_stamps - frames[0], attitudes)(frames - frames[0]).as_matrix() @ exp_so3(rng.normal(0, 2, 3))

    gyro, errors, sigmas = Gyro(), [], []
    for stamp, rate in zip(stamps, rates, strict=True):
        gyro.add_rate(stamp, rate)
    for i in range(1, len(frames)):
        if i >= 100:
            reading = gyro.between(frames[i - 4], frames[i])
            assert reading.state == "used"
            errors.append(abs(reading.angle - rotation_angle(R[i - 4].T @ R[i])))
            sigmas.append(reading.angle_sigma)
        gyro.observe(frames[i - 1], frames[i], R[i - 1].T @ R[i] @ exp_so3(rng.normal(0, noise, 3)), noise)
    print(f"median error {np.degrees(np.median(errors)):.4f} deg, sigma {np.degrees(np.median(sigmas)):.4f} deg")
    assert np.median(errors) < math.radians(0.03)
    assert np.mean(np.array(errors) < 3 * np.array(sigmas)) > 0.98
