"""One seed of each short run of benchmarks/scenarios.py, held to the same targets."""

import pytest

from benchmarks.scenarios import SCENARIOS, drift
from mcs_relpose_ros.simulation import drive, stereo_rig


@pytest.mark.parametrize("name", [name for name in SCENARIOS if not name.startswith("drift") and "off" not in name])
def test_scenario_meets_its_targets(name):
    figures = SCENARIOS[name](0)
    assert any(figure.target for figure in figures)
    assert [figure for figure in figures if not figure.met] == []


def test_a_stereo_rig_drifts_by_less_than_a_thousandth():
    """Half of the drive behind the manual's figure, at twice the speed."""
    figures = drift(stereo_rig(), drive(110, speed=12), 0.1, 0)
    assert [figure for figure in figures if not figure.met] == []
