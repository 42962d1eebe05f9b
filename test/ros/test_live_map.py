"""Making a map in one run of the node, and finding the robot in it in the next."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2
from test_live_frames import SOMEWHERE, edges, send_pose
from test_live_inputs import LATCHED
from test_live_outputs import call

from benchmarks.node.feed import ShuttleFeed, replaced
from mcs_relpose_ros.mapping.storage import read_map
from mcs_relpose_ros.ros.conversions import pose_in
from mcs_relpose_ros.ros.harness import Process
from mcs_relpose_ros.srv import MapFile

FIRST_STEP = 6
DRAWN = {"map_path": PathMessage, "map_loops": PointCloud2, "map_points": PointCloud2}


def dark(pairs):
    return replaced(pairs, (0, 1), np.zeros_like)


def points(cloud):
    return np.frombuffer(cloud.data, "<f4").reshape(-1, 3)


@pytest.fixture(scope="module")
def mapped(ros, shuttle, tmp_path_factory):
    """A node that has flown the shuttle's way out and ended. Its folder has the maps."""
    folder = tmp_path_factory.mktemp("mapped")
    with ShuttleFeed(folder, shuttle, mapping=True, map_frame="site", save_map_to=str(folder / "last.mcs")) as feed:
        feed.connect()
        feed.send(25, patience=5.0)
        for name, kind in DRAWN.items():
            feed.recorder.node.create_subscription(kind, f"/mcs_relpose/{name}", feed.messages[name].append, LATCHED)
        answer = call(feed, MapFile, "save_map", path=str(folder / "asked.mcs"))
        assert (answer.success, answer.message) == (True, str(folder / "asked.mcs"))
        feed.wait_until(lambda: all(feed.messages[name] for name in DRAWN))
        feed.wait_until(lambda: feed.diagnostics()["map"].startswith("mapping: "))
    assert feed.node.popen.returncode == 0, feed.node.log
    return feed, folder


def test_the_map_is_drawn_on_the_topics_that_rviz_shows(mapped):
    feed, _ = mapped
    path, loops, cloud = (feed.messages[name][-1] for name in DRAWN)
    assert {message.header.frame_id for message in (path, loops, cloud)} == {"site"} and len(path.poses) > 1
    for pose in path.poses:
        step = feed.steps[pose.header.stamp.sec * 10**9 + pose.header.stamp.nanosec]
        np.testing.assert_allclose(pose_in(pose.pose), feed.shuttle.motion(FIRST_STEP, step), atol=0.03)
    assert len(points(loops)) % 2 == 0 and len(points(cloud)) > 100
    assert np.median(np.linalg.norm(points(cloud), axis=1)) == pytest.approx(np.median(feed.shuttle.distances(15)), 0.5)
    rviz = yaml.safe_load((Path(__file__).parents[2] / "config" / "rig.rviz").read_text())["Visualization Manager"]
    shown = {display["Topic"]["Value"] for display in rviz["Displays"] if "Topic" in display}
    assert shown >= {f"mcs_relpose/{name}" for name in DRAWN}


def test_the_robot_is_found_in_a_stored_map_and_no_transform_claims_so_before(start, mapped):
    feed = start(map=str(mapped[1] / "last.mcs"), map_frame="site")
    feed.recorder.record("map_pose", PoseWithCovarianceStamped, "/mcs_relpose/map_pose")
    feed.send_until(lambda: "not localised" in feed.diagnostics()["message"] and feed.messages["map_pose"], dark)
    assert edges(feed, "base_link") and not edges(feed, "odom")
    assert feed.messages["map_pose"][-1].pose.covariance[0] > 1e6
    feed.step = 18
    feed.send_until(lambda: feed.diagnostics()["map"].startswith("localised"))
    feed.send(1, patience=5.0)
    feed.settle()
    found = edges(feed, "odom")[feed.stamp] @ edges(feed, "base_link")[feed.stamp]
    np.testing.assert_allclose(found, feed.shuttle.motion(FIRST_STEP, feed.step), atol=0.03)
    assert "localised in the map" in feed.node.log
    assert "mapping is off" in call(feed, MapFile, "save_map").message


def test_a_map_is_loaded_while_running_and_no_file_is_lost(start, mapped, tmp_path):
    given, notes = Path(shutil.copy(mapped[1] / "asked.mcs", tmp_path)), tmp_path / "notes.txt"
    notes.write_text("not a map")
    feed = start(mapping=True, map_frame="site", save_map_to=str(given))
    feed.send(3)
    for service in "load_map", "save_map":
        answer = call(feed, MapFile, service, path=str(notes))
        assert not answer.success and "notes.txt" in answer.message
    assert call(feed, MapFile, "load_map", path=str(given)).success
    feed.send_until(lambda: "not localised" in feed.diagnostics()["message"], dark)
    send_pose(feed, "site", SOMEWHERE)
    feed.send_until(lambda: np.linalg.norm([*edges(feed, "odom").values()][-1][:3, 3]) > 4, dark)
    assert feed.node.stop() == 0 and "is the map that was given" in feed.node.log
    instead = Path(feed.node.log.rpartition("saved the map as ")[2].strip())
    assert set(read_map(instead, 1e9).places) >= set(read_map(given, 1e9).places)
    assert notes.read_text() == "not a map" and given.read_bytes() == (mapped[1] / "asked.mcs").read_bytes()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"map": "missing.mcs"}, "map missing.mcs does not exist"),
        ({"map": __file__}, "test_live_map.py: is not a map"),
        ({"mapping": True, "save_map_to": __file__}, "name another file"),
    ],
)
def test_a_wrong_file_ends_the_node_at_its_start(ros, shuttle, tmp_path, parameters, cause):
    with Process("odometry", tmp_path, calibration=shuttle.write_calibration(tmp_path / "rig"), **parameters) as node:
        assert node.popen.wait(60) == 2 and cause in node.log and "Traceback" not in node.log, node.log
