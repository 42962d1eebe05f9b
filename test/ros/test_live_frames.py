"""The odom frame that never jumps, the map frame above it, and the wheels."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from test_live_inputs import publish_static
from tf2_msgs.msg import TFMessage

from benchmarks.node.feed import Feed
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.io.feeding import feed as feed_library
from mcs_relpose_ros.io.messages import pose_of, stamp_of
from mcs_relpose_ros.odometry import Odometry
from mcs_relpose_ros.ros import conversions
from mcs_relpose_ros.ros.harness import pose_in
from mcs_relpose_ros.simulation import Path, RenderedSequence, ring_rig, write_euroc

FRONT_AND_REAR = ring_rig(2, 0.35, 320, 200)
SOMEWHERE = make_pose(exp_so3([0, 0, 2.0]), [5, -3, 0])


def edges(feed, child):
    """What an independent subscriber saw on /tf, by stamp."""
    seen = (edge for message in list(feed.messages["tf"]) for edge in message.transforms)
    return {stamp_of(edge): pose_of(edge.transform) for edge in seen if edge.child_frame_id == child}


def steps(poses):
    return np.linalg.norm(np.diff(np.array(list(poses))[:, :3, 3], axis=0), axis=1)


def play(feed, frames, before=lambda frame: None):
    """Each frame is sent when the one before is answered."""
    feed.connect()
    for frame in frames:
        before(frame)
        for camera, image in enumerate(frame.images):
            feed.cameras[camera].publish(conversions.image_message(frame.stamp, "", image))
        feed.wait_until(lambda frame=frame: feed.latest_stamp() == frame.stamp)
    feed.wait_until(lambda: frames[-1].stamp in edges(feed, "base_link"))
    feed.wait_until(lambda: frames[-1].stamp in feed.recorder.trajectory().stamps)


@pytest.fixture(scope="module")
def bend(tmp_path_factory):
    """At 1 m/s straight ahead, which shows no scale, and then round a corner, which does."""
    twists = [[1, 0, 0, 0, 0, turn] for turn in (0, 0, 0.8, 0.8, 0)]
    path, folder = Path.from_twists([0, 2, 2.5, 4.5, 5], twists, scale=0.4), tmp_path_factory.mktemp("bend") / "drive"
    write_euroc(RenderedSequence(FRONT_AND_REAR, path, rate=10, gyro=None), folder)
    dataset = open_dataset(folder)
    frames, odometry = list(dataset), Odometry(dataset.rig)
    return str(folder), frames, [feed_library(odometry, frame) for frame in frames]


def test_a_late_scale_moves_the_map_and_not_the_odom_frame(ros, tmp_path, bend):
    folder, frames, offline = bend
    with Feed(tmp_path, 2, calibration=folder, map_frame="map") as feed:
        feed.recorder.record("map_pose", PoseWithCovarianceStamped, "/mcs_relpose/map_pose")
        play(feed, frames)
        feed.wait_until(
            lambda: feed.messages["map_pose"] and stamp_of(feed.messages["map_pose"][-1]) == frames[-1].stamp
        )
    odom, correction = edges(feed, "base_link"), edges(feed, "odom")
    best = [estimate.T_odom_body for estimate in offline]
    np.testing.assert_allclose([correction[stamp] @ odom[stamp] for stamp in odom], best, atol=1e-6)
    np.testing.assert_allclose(pose_in(feed.messages["map_pose"][-1]), best[-1], atol=1e-6)
    metric = np.array([estimate.scale_source != "unobserved" for estimate in offline[1:]])
    assert not metric[:15].any() and steps(odom.values())[metric].max() < 0.15 < steps(best)[metric].max()
    for message, before, after in zip(
        feed.messages["relative_pose"][1:], [*odom.values()], [*odom.values()][1:], strict=False
    ):
        np.testing.assert_allclose(before @ pose_in(message), after, atol=1e-6)


def test_wait_for_scale_publishes_only_metres(ros, tmp_path, bend):
    folder, frames, offline = bend
    with Feed(tmp_path, 2, calibration=folder, wait_for_scale=True) as feed:
        play(feed, frames)
    first = [estimate.scale_source != "unobserved" for estimate in offline].index(True) + 1
    odom = edges(feed, "base_link")
    assert list(odom) == feed.recorder.trajectory().stamps.tolist() == [frame.stamp for frame in frames[first:]]
    np.testing.assert_allclose(odom[frames[first].stamp], offline[first].T_odom_body, atol=0.02)
    np.testing.assert_allclose(steps(odom.values()), 0.1, rtol=0.3)


def twist_message(kind, stamp, speed):
    message = kind(header=conversions.header(stamp, "odom" if kind is OdometryMessage else "axle"))
    if kind is OdometryMessage:
        message.child_frame_id, message.pose.pose.position.x = "axle", 1e3
    getattr(message.twist, "twist", message.twist).linear.x = speed
    return message


@pytest.mark.parametrize("kind", [OdometryMessage, TwistStamped, TwistWithCovarianceStamped])
def test_wheels_in_the_frame_that_tf_gives_make_a_straight_drive_metric(ros, tmp_path, bend, kind):
    """The axle's x points backwards, so the wheels report reversing."""
    folder, frames, _ = bend
    with Feed(tmp_path, 2, calibration=folder, wheel_topic="/wheel/odom") as feed:
        wheels = feed.recorder.node.create_publisher(kind, "/wheel/odom", 100)
        publish_static(feed, ("base_link", "axle", make_pose(exp_so3([0, 0, np.pi]), [-0.2, 0, -0.3])))
        feed.wait_until(wheels.get_subscription_count)

        def twists(frame):
            for before in range(80, -1, -20):
                wheels.publish(twist_message(kind, frame.stamp - before * 10**6, -1.0))

        play(feed, frames[:12], twists)
    assert "TF has the wheels (axle) at (-0.2, 0, -0.3) m" in feed.node.log
    assert feed.messages["relative_pose"][-1].scale_source != "unobserved"
    np.testing.assert_allclose(steps(edges(feed, "base_link").values())[-6:], 0.1, rtol=0.05)


def send_pose(feed, frame, T):
    publisher = feed.recorder.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
    feed.wait_until(publisher.get_subscription_count)
    message = PoseWithCovarianceStamped(header=conversions.header(0, frame))
    message.pose.pose = conversions.pose_message(0, frame, T).pose
    message.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.07
    publisher.publish(message)


def test_an_initial_pose_moves_only_the_map(start):
    feed = start(map_frame="site")
    feed.send(5)
    send_pose(feed, "odom", SOMEWHERE)
    feed.wait_for_log("ignoring the initial pose: it is in odom, not in site")
    send_pose(feed, "site", SOMEWHERE)
    feed.wait_for_log("the initial pose is at (5, -3, 0) m")
    stamp = feed.stamp
    feed.send(5)
    feed.settle()
    assert feed.messages["tf"][-1].transforms[1].header.frame_id == "site" and feed.motion_error(8) < 0.05
    np.testing.assert_allclose(edges(feed, "odom")[feed.stamp] @ edges(feed, "base_link")[stamp], SOMEWHERE, atol=0.01)


def test_the_map_leads_to_another_node_s_odom_frame(start):
    feed = start(map_frame="map", publish_tf=False)
    feed.send_until(lambda: "waiting for TF from odom to base_link" in feed.diagnostics()["message"])
    assert not feed.messages["tf"]
    tf, origin = feed.recorder.node.create_publisher(TFMessage, "/tf", 100), feed.steps[min(feed.steps)]

    def with_other_odometry(pairs):
        pose = SOMEWHERE @ feed.shuttle.motion(origin, feed.step)
        tf.publish(TFMessage(transforms=[conversions.transform_message(feed.stamp, "odom", "base_link", pose)]))
        return pairs

    feed.send_until(lambda: edges(feed, "odom"), with_other_odometry)
    np.testing.assert_allclose([*edges(feed, "odom").values()][-1], inverse(SOMEWHERE), atol=0.05)
