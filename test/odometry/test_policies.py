"""The policy units on their own, without images."""

from types import SimpleNamespace

import numpy as np
import pytest
from short_runs import RING, STEREO

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.odometry.hypothesis import Hypothesis
from mcs_relpose_ros.odometry.judge import Judge
from mcs_relpose_ros.odometry.movers import Movers
from mcs_relpose_ros.odometry.prediction import JITTERS, Prediction
from mcs_relpose_ros.odometry.standstill import Flow, Standstill
from mcs_relpose_ros.reporting.step import Step
from mcs_relpose_ros.reporting.velocity import Velocity
from mcs_relpose_ros.reporting.watch import PAUSE, Watch
from mcs_relpose_ros.window.calibration import Calibration
from mcs_relpose_ros.window.evidence import Belief, Evidence
from mcs_relpose_ros.window.landmarks import Landmarks
from mcs_relpose_ros.window.state import Sightings, State

COUNT = 100
FIRST_HALF = np.arange(COUNT)[:, None] < np.full(2, COUNT // 2)


def landmarks(ranges=5.0):
    found = Landmarks(State(STEREO, 1, COUNT))
    found.trust[:], found.records["inverse_range"], found.records["variance"] = 1, 1 / ranges, 1e-6
    return found


def motion(x):
    record = State(STEREO, 1, 1).motions.copy()
    record["pose"] = make_pose(np.eye(3), (x, 0, 0)).ravel()
    return record


def prediction(x, after_gap=False, **sensed):
    return Prediction(motion(x), np.eye(4), 0.1, 0.1, True, True, False, after_gap, JITTERS, **sensed)


def standing_minus_moving(ranges, predicted):
    """The first half of the landmarks stay put in both cameras, and the others show a step of 0.1 m."""
    found, judge = (
        np.tile(np.arange(2, dtype=np.int32), (COUNT, 1)),
        Judge(landmarks(ranges), Movers(STEREO), STEREO),
    )
    rivals = [Hypothesis(motion(0), found, FIRST_HALF, COUNT), Hypothesis(motion(0.1), found, ~FIRST_HALF, COUNT, 1.0)]
    standing, moving = judge.costs(rivals, found, Flow(50.0 * ~FIRST_HALF, FIRST_HALF, True, True, 50, None), predicted)
    return standing - moving


def test_what_stays_put_in_front_is_the_vehicle_and_what_moves_in_front_passes():
    """Each against a prediction of the opposite."""
    assert standing_minus_moving(np.where(FIRST_HALF[:, 0], 0.8, 10), prediction(0)) > 2
    assert standing_minus_moving(np.where(FIRST_HALF[:, 0], 10, 2), prediction(0.1)) < 0


def test_a_place_that_a_sensor_contradicts_is_not_credible():
    judge, place = Judge(landmarks(), Movers(STEREO), STEREO), Hypothesis(motion(2.8), None, None, 99, 1.0)
    assert judge.is_credible(place, prediction(0.1, after_gap=True))
    assert not judge.is_credible(place, prediction(0.1, after_gap=True, by_imu=True, measured=lambda: (0.005, 0.001)))


def sighted(stamp, shifts):
    """A frame whose features lie so many standard deviations from where they began."""
    seen = Sightings.empty(COUNT)
    seen.cameras[:, 0], rays = 0, np.column_stack(np.broadcast_arrays(1e-4 * shifts, np.zeros(COUNT), 1))
    seen.table["ray"][:, 0] = rays
    seen.table["weight"][:, 0, 0], seen.table["weight"][:, 0, 2] = 1e4, -1e4 * rays[:, 0]
    return SimpleNamespace(stamp=stamp, sightings=seen, seconds_since=lambda other: 1e-9 * (stamp - other.stamp))


def test_creeping_adds_up_until_it_shows():
    standstill, last, verdicts = Standstill(landmarks()), sighted(0, 0), []
    for index in range(1, 6):
        frame = sighted(index * 10**8, 0.5 * index)
        flow = standstill.look(frame, last)
        seconds, last = standstill.commit(frame, last, flow, flow.stands), frame
        verdicts.append((flow.stands, round(seconds, 2)))
    assert verdicts[:4] == [(True, 0.1)] * 3 + [(False, 0.4)]


def test_a_view_that_half_moves_is_split():
    flow = Standstill(landmarks()).look(sighted(10**8, 30.0 * ~FIRST_HALF[:, 0]), sighted(0, 0))
    assert flow.split and flow.stands and np.array_equal(flow.attached[:, 0], FIRST_HALF[:, 0])


def test_the_velocity_is_carried_to_the_stamp_and_ages_in_a_gap():
    velocity, along = Velocity(), np.eye(6)[0]
    for index in range(1, 20):
        velocity.measure(2 * (index - 0.5) / 10 * along, 1e-6 * np.eye(6), index / 10, 0.1)
    assert velocity.at_end(velocity.mean(1.9, 0.1), 0.1, True)[0][0] == pytest.approx(3.8)
    twist, covariance = velocity.mean(2.9, 0.1)
    assert twist[0] == pytest.approx(3.7) and 2 <= np.sqrt(covariance[0, 0]) < 4


def test_each_sensors_fault_is_news_once_and_again_after_a_pause():
    watch, step = Watch(RING), Step(status="tracking", cameras=(True,) * 4, scale_source="observed")
    first, second = (Fault(Kind.FROZEN, (name,)) for name in ("cam1", "cam2"))
    told = [
        watch.update(step, stamp, [True] * 4, faults, False)
        for stamp, faults in [(1, [first]), (2, [first, second]), (3, [first]), (4 + PAUSE, [first])]
    ]
    assert told == [[first], [second], [], [first]]


@pytest.mark.parametrize("kind", Kind)
def test_every_fault_makes_a_sentence(kind):
    assert "{" not in Fault(kind, ("cam0", "cam1"), 1.5).sentence


@pytest.mark.parametrize("seed", range(10))
def test_a_belief_is_the_gaussian_posterior_and_no_evidence_beats_the_bias(seed):
    rng = np.random.default_rng(seed)
    root, mean, prior, bias = rng.normal(size=(4, 4)), rng.normal(size=4), np.eye(4), 0.1 * np.eye(4)
    normal = root @ root.T
    belief, gain = Belief(normal, normal @ mean, prior, bias), np.linalg.inv(prior + bias + 4 * np.linalg.inv(normal))
    assert np.allclose(belief.mean, gain @ mean) and np.allclose(belief.covariance, prior - gain)
    assert np.allclose(Belief(1e12 * np.eye(4), np.zeros(4), prior, bias).covariance, np.eye(4) / 11)


def reviewed(degrees, information):
    """By how much the right camera turns about the baseline, after evidence that it should by so many degrees."""
    state = State(STEREO, 1, 1)
    calibration, size = Calibration(STEREO, state, True, True), 6 * 2 + 4
    normal, wanted = information * np.eye(size), np.radians(degrees) * np.eye(size)[7]
    calibration.review(Evidence(normal, -normal @ wanted, 0, np.zeros(size), 1), 1, True, 0.5)
    return -np.degrees(calibration.goal.offset(state.values)[7]) if calibration.goal else 0


def test_a_number_moves_only_as_far_as_the_evidence_shows_beyond_a_lens():
    assert reviewed(0.5, 1e10) == pytest.approx(0.5, abs=0.01)
    assert 0 < reviewed(0.02, 1e10) < 0.018
    assert abs(reviewed(0.5, 1e3)) < 0.001
