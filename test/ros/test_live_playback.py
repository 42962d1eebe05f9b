"""The player into the node, at the recording's own rate."""

from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock

from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.io import open_dataset, read_trajectory
from mcs_relpose_ros.io.messages import pose_of, stamp_of
from mcs_relpose_ros.ros.harness import Process, Recorder
from mcs_relpose_ros.simulation import RenderedSequence, flight, write_euroc

CONFIG = Path(__file__).parents[2] / "config"


def play(folder, recording, *arguments, **parameters):
    """Returns the recorder, once the node has published the last frame."""
    parameters["queue_size"] = 40  # So that a stall of a loaded machine delays frames rather than drops them.
    last = read_trajectory(recording / "groundtruth.tum").stamps[-1]
    with Recorder() as recorder, Process("odometry", folder, *arguments, use_sim_time=True, **parameters) as node:
        recorder.record("clock", Clock, "/clock")
        node.wait_until(recorder.connected)
        with Process("player", folder, *arguments, bag=str(recording)) as player:
            node.wait_until(lambda: not player.running, timeout=120)
        assert player.popen.returncode == 0, player.log
        node.wait_until(lambda: last in recorder.trajectory().stamps)
        reports = len(recorder.messages["diagnostics"])
        node.wait_until(lambda: len(recorder.messages["diagnostics"]) > reports)
    assert "Traceback" not in node.log, node.log
    return recorder


def test_euroc_at_20_hz_with_the_ready_config(ros, data, tmp_path):
    recorder = play(tmp_path, data / "euroc_mh01", "--params-file", str(CONFIG / "euroc.yaml"))
    truth, estimate = read_trajectory(data / "euroc_mh01" / "groundtruth.tum"), recorder.trajectory()
    edges = {stamp_of(edge): edge for message in recorder.messages["tf"] for edge in message.transforms}
    assert len(truth.stamps) == 140
    assert min(len(estimate.stamps), len(edges)) >= 0.95 * 140
    for stamp, pose in zip(estimate.stamps.tolist(), estimate.poses, strict=True):
        assert (edges[stamp].header.frame_id, edges[stamp].child_frame_id) == ("odom", "base_link")
        np.testing.assert_array_equal(pose_of(edges[stamp].transform), pose)

    errors = evaluate(truth, estimate, stride=4).summary()
    assert errors["rotation_deg"] <= 0.092
    assert errors["direction_deg"] <= 2.5
    assert errors["ate_m"] <= 0.013
    assert abs(errors["scale"] - 1) <= 0.02


def test_a_rendered_flight_with_its_gyro_and_clock(ros, shuttle, tmp_path):
    folder = tmp_path / "flight"
    write_euroc(RenderedSequence(shuttle.rig, flight(5.0)), folder)
    recorder = play(tmp_path, folder, calibration=str(folder))
    truth = open_dataset(folder).truth()
    errors = evaluate(truth, recorder.trajectory()).summary()
    assert errors["poses"] >= 0.95 * len(truth.stamps)
    assert errors["ate_m"] < 0.05
    assert Counter(message.gyro for message in recorder.messages["relative_pose"])["used"] > 10
    assert stamp_of(recorder.messages["diagnostics"][-1]) == truth.stamps[-1]


def test_a_bag_is_played_on_the_topics_that_the_node_expects(ros, shuttle, tmp_path):
    rosbag1, typesys = (pytest.importorskip(f"rosbags.{name}") for name in ("rosbag1", "typesys"))
    store, kind = typesys.get_typestore(typesys.Stores.ROS1_NOETIC), "sensor_msgs/msg/Image"
    with rosbag1.Writer(tmp_path / "flight.bag") as bag:
        connections = [bag.add_connection(topic, kind, typestore=store) for topic in ("/left/image", "/right/image")]
        for step in range(1, 21):
            header = SimpleNamespace(seq=0, stamp=SimpleNamespace(sec=1, nanosec=step * 40_000_000), frame_id="")
            for connection, image in zip(connections, shuttle.images(step), strict=True):
                message = store.types[kind](header, 250, 400, "mono8", 0, 400, image.ravel())
                bag.write(connection, step, store.serialize_ros1(message, kind))
    calibration = shuttle.write_calibration(tmp_path / "rig")
    with Recorder() as recorder, Process("odometry", tmp_path, calibration=calibration, queue_size=20) as node:
        node.wait_until(recorder.connected)
        with Process("player", tmp_path, calibration=calibration, bag=str(tmp_path / "flight.bag")):
            node.wait_until(lambda: 1_800_000_000 in recorder.trajectory().stamps)
    np.testing.assert_allclose(recorder.trajectory().poses[-1], shuttle.motion(1, 20), atol=0.05)


def test_a_looping_recording_is_followed(ros, shuttle, tmp_path):
    folder = tmp_path / "flight"
    write_euroc(RenderedSequence(shuttle.rig, flight(1.5)), folder)
    with Recorder() as recorder, Process("odometry", tmp_path, calibration=str(folder)) as node:

        def rounds():
            stamps = [stamp_of(m) for m in list(recorder.messages["relative_pose"]) if m.status == "tracking"]
            return np.sum(np.diff(stamps) < 0)

        with Process("player", tmp_path, bag=str(folder), loop=True, rate=2) as player:
            player.wait_until(lambda: rounds() >= 2)
        assert player.popen.returncode == 0
    assert "Traceback" not in node.log
