"""The node's tests use real rclpy and DDS, with the node in another process."""

import os
from contextlib import ExitStack

import pytest

from mcs_relpose_ros.simulation import stereo_rig


def _ros_is_built():
    try:
        import mcs_relpose_ros.ros.harness  # noqa: F401
    except ImportError:
        if os.environ.get("MCS_ROS", "none") != "none":
            raise
        return False
    return True


class _NeedsRos(pytest.Module):
    def collect(self):
        pytest.skip("needs ROS 2 and the built package: use scripts/test")


def pytest_pycollect_makemodule(module_path, parent):
    if module_path.name.startswith("test_live_") and not _ros_is_built():
        return _NeedsRos.from_parent(parent, path=module_path)
    return None


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    from mcs_relpose_ros.ros.harness import private_ros

    with private_ros(tmp_path_factory.mktemp("ros_log")):
        yield


@pytest.fixture(scope="session")
def shuttle():
    from benchmarks.node.feed import Shuttle

    return Shuttle(stereo_rig(width=400, height=250))


@pytest.fixture
def start(ros, shuttle, tmp_path):
    """Starts a node on the rendered stereo rig. It must end cleanly, and without having logged a traceback."""
    from benchmarks.node.feed import ShuttleFeed

    feeds = []
    with ExitStack() as stack:

        def started(shuttle=shuttle, connect=True, **options):
            feeds.append(stack.enter_context(ShuttleFeed(tmp_path, shuttle, **options)))
            if connect:
                feeds[-1].connect()
            return feeds[-1]

        yield started
    for feed in feeds:
        assert "Traceback" not in feed.node.log, feed.node.log
        assert feed.node.popen.returncode == 0, feed.node.log
