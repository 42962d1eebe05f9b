"""One seed of each short run of benchmarks/rendered.py, held to the same targets."""

import pytest

from benchmarks.scenarios import SCENARIOS


@pytest.mark.parametrize("name", [name for name in SCENARIOS if not name.startswith("drift") and "off" not in name])
def test_scenario_meets_its_targets(name):
    figures = SCENARIOS[name](0)
    assert any(figure.target for figure in figures)
    assert [figure for figure in figures if not figure.met] == []
