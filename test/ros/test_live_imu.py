"""One rendered flight with a whole IMU."""

import numpy as np
import pytest
from imu_flight import Flight, warnings_in
from nav_msgs.msg import Odometry
from test_live_frames import SOMEWHERE, edges, send_pose, steps

from benchmarks.node.feed import Feed
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.io.dataset import Frame
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.ros.conversions import image_message, imu_message
from mcs_relpose_ros.ros.schedule import Exposure, schedule


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return Flight(tmp_path_factory.mktemp("imu") / "flight", rest=2.0)


def test_a_healthy_imu_that_begins_before_the_images_is_not_accused(ros, flight, tmp_path):
    messages, log = flight.play(tmp_path)
    assert not warnings_in(log)
    assert "used" in {entry.value for report in messages["diagnostics"] for entry in report.status[0].values}


def test_imu_odometry_comes_with_each_sample_and_is_nearly_as_good_as_the_frames(ros, flight, tmp_path):
    """Each frame is sent when the one before is answered, so that a loaded machine only makes it slower."""
    options = {"calibration": str(flight.folder), "imu_rate_tf": True, "map_frame": "map"}
    with Feed(tmp_path, 2, record=["odometry", "diagnostics", "tf"], **options) as feed:
        feed.recorder.record("imu_odometry", Odometry, "/mcs_relpose/imu_odometry")
        feed.connect()
        feed.wait_until(feed.imu.get_subscription_count)
        sent = 0
        for stamp, item in schedule(open_dataset(flight.folder), 0.0):
            if isinstance(item, Frame):
                feed.wait_until(lambda sent=sent: len(feed.messages["odometry"]) == sent)
                sent += 1
                if sent == 40:
                    send_pose(feed, "map", SOMEWHERE)
                    feed.wait_for_log("the initial pose is at")
            elif isinstance(item, Exposure):
                feed.cameras[item.camera].publish(image_message(stamp, "", item.image))
            else:
                feed.imu.publish(imu_message(item, "imu"))
        feed.wait_until(lambda: len(feed.messages["odometry"]) == sent)
    frames, carried = flight.stream(feed.messages["odometry"]), flight.stream(feed.messages["imu_odometry"])
    assert carried.rate == pytest.approx(200, abs=2) and len(carried.stamps) > 1000
    assert np.diff(carried.stamps).min() > 0
    on_tf = np.array([stamp_of(message.transforms[0]) for message in feed.messages["tf"]])
    assert np.diff(on_tf).min() > 0 and on_tf[0] == frames.stamps[0] and len(on_tf) > 0.8 * len(carried.stamps)
    assert steps(edges(feed, "odom").values()).max() > 1
    for poses in carried.poses, edges(feed, "base_link").values():
        assert steps(poses).max() < 1.5 * steps(frames.truth).max()
    errors = [stream.errors(inverse(frames.truth[0]), since=carried.stamps[0]) for stream in (frames, carried)]
    assert (errors[1] <= 2 * errors[0]).all()
    assert not warnings_in(feed.node.log)
