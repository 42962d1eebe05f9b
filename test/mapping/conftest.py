import pytest
from circuit import LAP, RIG, show

from mcs_relpose_ros.odometry import Odometry, Settings


@pytest.fixture(scope="session")
def lap_map(tmp_path_factory):
    """Of one lap and a little more."""
    odometry, path = Odometry(RIG, Settings(mapping=True)), tmp_path_factory.mktemp("lap") / "map.mcs"
    show(odometry, range(LAP + 8))
    odometry.save_map(path)
    return path
