from dataclasses import replace

import numpy as np
import pytest

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, log_so3, make_pose
from mcs_relpose_ros.io import Frame
from mcs_relpose_ros.simulation import Path, RenderedSequence, WheelModel, flight, stereo_rig

RIG = stereo_rig(width=32, height=20)
EXACT = {"noise": 0, "yaw_rate_noise": 0}


@pytest.mark.parametrize("seed", range(3))
def test_wheels_report_the_twist_of_their_frame(seed):
    rng, path = np.random.default_rng(seed), flight(2, seed)
    T = make_pose(exp_so3(rng.normal(size=3)), rng.normal(size=3))
    rig = replace(RIG, T_body_wheels=T, wheel_scale=1.25, wheel_time_shift=0.02)
    model = WheelModel(drive="holonomic", scale_error=0.03, time_offset=0.01, **EXACT)
    for sample in list(model.samples(rig, path, 0))[5:-5:10]:
        time = sample.stamp / 1e9 - 0.03
        step = inverse(path.pose(time - 1e-4) @ T) @ path.pose(time + 1e-4) @ T
        twist = np.append(step[:2, 3], log_so3(step[:3, :3])[2]) / 2e-4
        assert (sample.speed, sample.lateral, sample.yaw_rate) == pytest.approx(twist * 1.03 / 1.25, abs=1e-3)


def test_standing_slips_and_dropouts():
    path = Path.from_twists([0, 4], np.zeros((2, 6)))
    samples = list(WheelModel(drive="ackermann", slips=[(1, 2, 0.5)], dropouts=[(3, 3.5)]).samples(RIG, path, 0))
    times, speeds = np.array([(sample.stamp / 1e9, sample.speed) for sample in samples]).T
    spinning = (times >= 1) & (times < 2)
    assert speeds[spinning] == pytest.approx(0.5, abs=0.05) and not speeds[~spinning].any()
    assert np.diff(times).max() == pytest.approx(0.52)
    assert {(sample.yaw_rate, sample.lateral) for sample in samples} == {(None, None)}


def test_frames_bring_each_sample_once_and_ahead():
    sequence = RenderedSequence(RIG, flight(1), wheels=WheelModel())
    frames = [item for item in sequence if isinstance(item, Frame)]
    assert [sample for frame in frames for sample in frame.wheels] == list(sequence.wheel_samples())
    assert all(frame.wheels[-1].stamp >= frame.stamp + 10**8 for frame in frames[:-3])
    assert np.array_equal(sequence.rig.T_body_wheels, np.eye(4))


@pytest.mark.parametrize("fields", [{"drive": "tank"}, {"rate": 0}, {"slips": [(1, 2)]}, {"time_offset": np.nan}])
def test_a_bad_model_is_refused(fields):
    with pytest.raises(InputError):
        WheelModel(**fields)
