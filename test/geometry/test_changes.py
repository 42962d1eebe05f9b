from dataclasses import replace

import pytest

from mcs_relpose_ros.geometry.changes import changes
from mcs_relpose_ros.simulation import stereo_rig

RIG = replace(stereo_rig(), camera_height=1.6)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"wheel_scale": 0.99}, ("wheels", "scale -1.00 %, time +0.0 ms", False)),
        ({"wheel_scale": 1.03, "wheel_time_shift": 0.01}, ("wheels", "scale +3.00 %, time +10.0 ms", True)),
        ({"camera_height": 1.62}, ("ground", "camera height 1.620 m, not 1.600", False)),
        ({"camera_height": 1.4}, ("ground", "camera height 1.400 m, not 1.600", True)),
    ],
)
def test_the_wheels_and_the_ground_are_listed_when_they_change(fields, expected):
    assert changes(RIG, replace(RIG, **fields))[2:] == [expected]


def test_a_learnt_height_is_no_fault_but_an_unknown_rolling_shutter_is():
    rolling = replace(RIG, cameras=[RIG.cameras[0], replace(RIG.cameras[1], readout=0.03)])
    found = changes(stereo_rig(), rolling)
    assert [change.large for change in found] == [False, True, False]
    assert found[1].text.endswith("readout +30.0 ms") and found[2].text.endswith("learnt")
