"""A slice of benchmarks/proving_ground. The manual gives the share of a long range that passes."""

import pytest

from benchmarks.proving_ground.checks import failures
from benchmarks.proving_ground.situations import draw


@pytest.mark.parametrize("seed", range(20, 44))
def test_a_random_situation_passes_every_check(seed):
    assert failures(draw(seed)) == {}
