"""Publishers, encodings and calibrations as drivers give them."""

import array

import cv2
import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose, rotation_to_quaternion
from mcs_relpose_ros.io.dataset import Gyro, Orientation
from mcs_relpose_ros.io.messages import imu_sample
from mcs_relpose_ros.ros.base_frame import T_FORWARD_OPTICAL
from mcs_relpose_ros.ros.conversions import header, image_message, imu_message, transform_message
from mcs_relpose_ros.ros.frames import FrameDecoder
from mcs_relpose_ros.ros.raw_imu import raw_imu_sample
from mcs_relpose_ros.ros.upstream import Decoder

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MOUNT = make_pose(exp_so3([0.1, -0.2, 0.9]), [0.5, -0.3, 0.8])


def encoded(grey, encoding, padding=0, big_endian=False):
    """Every encoding of one grey image."""
    pixels = {
        "mono16": lambda: (grey.astype(np.uint16) << 4).astype(">u2" if big_endian else "<u2"),
        "rgb8": lambda: np.dstack([grey] * 3),
        "bgra8": lambda: np.dstack([grey] * 4),
        "yuv422": lambda: np.dstack([np.full_like(grey, 128), grey]),
    }.get(encoding, lambda: grey)()
    rows = np.pad(pixels.view(np.uint8).reshape(len(grey), -1), ((0, 0), (0, padding)))
    return Image(
        height=grey.shape[0],
        width=grey.shape[1],
        encoding=encoding,
        is_bigendian=int(big_endian),
        step=rows.shape[1],
        data=array.array("B", rows.tobytes()),
    )


ENCODINGS = [
    ("8UC1", 0, False),
    ("mono8", 3, False),
    ("mono16", 0, False),
    ("mono16", 2, True),
    ("rgb8", 4, False),
    ("bgra8", 8, False),
    ("yuv422", 0, False),
    ("bayer_rggb8", 0, False),
]


@pytest.mark.parametrize("form", ENCODINGS, ids=str)
def test_every_encoding_decodes_to_the_same_image(form):
    grey = np.add.outer(np.arange(128), np.arange(128)).astype(np.uint8)
    decoded = Decoder().decode(encoded(grey, *form))
    assert np.abs(decoded.astype(int) - grey).max() <= (2 if form[0].startswith("bayer") else 0)


@pytest.mark.parametrize("damage", [{"encoding": "nonsense"}, {"step": 3}, {"height": 0}, {"width": 99}, {"height": 9}])
def test_a_malformed_image_is_an_input_error(damage):
    message = encoded(np.zeros((8, 8), np.uint8), "mono8")
    for name, value in damage.items():
        setattr(message, name, value)
    with pytest.raises(InputError):
        Decoder().decode(message)


@pytest.mark.parametrize("frame", ["", "imu", "imu_link", "a_long_name_for_a_frame"])
def test_a_serialized_imu_message_gives_the_same_sample(frame):
    rate, quaternion = np.array([0.1, -0.2, 0.3]), np.array([0.5, 0.5, -0.5, 0.5])
    samples = [Gyro(2**60, rate, np.array([1.0, 2.0, 9.0])), Gyro(7, rate), Gyro(7, np.zeros(3))]
    for sample in *samples, Orientation(10**9, quaternion):
        message = imu_message(sample, frame)
        np.testing.assert_equal(vars(raw_imu_sample(serialize_message(message))), vars(sample))
        message.linear_acceleration_covariance[0] = message.angular_velocity_covariance[0] = 0.0
        np.testing.assert_equal(vars(raw_imu_sample(serialize_message(message))), vars(imu_sample(message)))


def test_best_effort_publishers_with_other_encodings(start):
    feed = start(qos=qos_profile_sensor_data)
    feed.send_until(lambda: feed.messages["odometry"])
    for form in ENCODINGS:

        def edit(pairs, form=form):
            messages = [encoded(image, *form) for image in feed.shuttle.images(feed.step)]
            for message in messages:
                message.header = pairs[0][1].header
            return enumerate(messages)

        feed.send(3, edit)
    assert all(feed.settle().cameras)
    assert feed.motion_error(20) < 0.1
    assert "/cam0/image_raw: taking Image, best-effort" in feed.node.log
    assert "ERROR" not in feed.node.log


def test_compressed_images_are_recognised_by_their_type(start):
    feed = start(kind=CompressedImage)

    def compressed(pairs):
        for (camera, message), image in zip(pairs, feed.shuttle.images(feed.step), strict=True):
            data = array.array("B", cv2.imencode(".png", image)[1].tobytes())
            yield camera, CompressedImage(header=message.header, format="png", data=data)

    feed.send(15, compressed)
    feed.settle()
    assert feed.motion_error(10) < 0.05


@pytest.mark.parametrize("join", [np.hstack, np.vstack])
def test_joined_images_are_split_and_scaled_ones_get_scaled_intrinsics(shuttle, join):
    images = [cv2.resize(image, None, fx=0.8, fy=0.8) for image in shuttle.images(0)]
    decoder = FrameDecoder(shuttle.rig, (), 1)
    assert decoder.decode([image_message(0, "", join(images)[:, :-20])]) == (None, None)
    assert "side by side or stacked" in decoder.errors[0]
    for _ in range(2):
        np.testing.assert_array_equal(decoder.decode([image_message(0, "", join(images))]), images)
    assert decoder.rig.cameras[1].intrinsics[0] == pytest.approx(0.8 * shuttle.rig.cameras[1].intrinsics[0])
    assert decoder.decode([image_message(0, "", join(shuttle.images(0)))]) == (None, None)


def test_a_small_side_by_side_stream_on_one_topic(start):
    feed = start(connect=False, image_topics="/cam0/image_raw")
    feed.wait_until(lambda: feed.recorder.connected() and feed.cameras[0].get_subscription_count())

    def joined(pairs):
        image = cv2.resize(
            np.hstack(feed.shuttle.images(feed.step)), None, fx=0.8, fy=0.8, interpolation=cv2.INTER_AREA
        )
        return [(0, image_message(feed.stamp, "", image))]

    feed.send(15, joined)
    assert all(feed.settle().cameras)
    assert feed.motion_error(10) < 0.05
    assert "scaling the intrinsics" in feed.node.log


def test_the_node_keeps_saying_what_it_waits_for(start):
    feed = start(
        connect=False,
        image_topics=["/cam0/image_raw", "/cam1/image"],
        reliability="reliable",
        qos=qos_profile_sensor_data,
        use_sim_time=True,
    )
    feed.wait_until(lambda: feed.node.log.count("waiting for images") >= 2)
    assert "/cam0/image_raw (its publisher is best-effort, but reliability is set to reliable)" in feed.node.log
    assert "/cam1/image (no publisher; published are /cam0/image_raw, /cam1/image_raw)" in feed.node.log
    assert "message_filters: " in feed.node.log


def camera_info(camera, frame, baseline=0.0):
    fx, fy, cx, cy = camera.intrinsics
    return CameraInfo(
        header=header(0, frame),
        width=camera.width,
        height=camera.height,
        distortion_model="plumb_bob",
        d=[*camera.distortion, 0.0],
        k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
        r=np.eye(3).ravel().tolist(),
        p=[fx, 0.0, cx, -fx * baseline, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
    )


def publish_static(feed, *edges):
    publisher = feed.recorder.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    publisher.publish(TFMessage(transforms=[transform_message(0, *edge) for edge in edges]))


def start_without_calibration(start, **options):
    return start(connect=False, calibration="", image_topics="/cam0/image_raw, /cam1/image_raw", **options)


def test_the_rig_comes_from_one_camera_info_and_tf(start, shuttle):
    feed = start_without_calibration(start)
    left, right = shuttle.rig.cameras
    feed.recorder.node.create_publisher(CameraInfo, "/cam0/camera_info", LATCHED).publish(camera_info(left, "left"))
    volatile = feed.recorder.node.create_publisher(CameraInfo, "/cam1/camera_info", 1)
    feed.wait_until(
        lambda: feed.recorder.connected() and feed.diagnostics()["message"].endswith("on /cam1/camera_info")
    )
    volatile.publish(camera_info(right, "right"))
    feed.wait_until(lambda: "waiting for TF from base_link to" in feed.diagnostics()["message"])
    publish_static(
        feed,
        ("mount", "base_link", inverse(MOUNT)),
        ("mount", "left", left.T_body_camera),
        ("mount", "right", right.T_body_camera),
    )
    feed.connect()
    feed.send(15)
    feed.settle()
    assert feed.motion_error(10, MOUNT) < 0.05


def test_without_tf_a_stereo_pair_gives_its_own_baseline_and_rep_103_axes(start, shuttle):
    feed = start_without_calibration(start)
    for i, camera in enumerate(shuttle.rig.cameras):
        info = camera_info(camera, f"cam{i}", shuttle.rig.baselines[0, i])
        feed.recorder.node.create_publisher(CameraInfo, f"/cam{i}/camera_info", LATCHED).publish(info)
    feed.connect()
    feed.send(15)
    feed.settle()
    assert feed.motion_error(10, T_FORWARD_OPTICAL @ inverse(shuttle.rig.cameras[0].T_body_camera)) < 0.05
    assert "using the stereo baseline in CameraInfo" in feed.node.log
    assert "only optical frames" in feed.node.log


def test_the_base_offset_comes_from_tf(start):
    feed = start(connect=False, body_frame="rig")
    feed.wait_for_log("waiting for TF from base_link to rig")
    publish_static(feed, ("base_link", "rig", MOUNT))
    feed.connect()
    feed.send(15)
    feed.settle()
    assert feed.motion_error(10, MOUNT) < 0.05


def test_an_imu_that_gives_only_orientations_is_used(start):
    feed = start(imu_topic="/imu0")
    feed.send_until(lambda: "waiting for the IMU on /imu0" in feed.node.log)

    def with_orientation(pairs):
        quaternion = rotation_to_quaternion(feed.shuttle.pose(feed.step)[:3, :3])
        feed.imu.publish(imu_message(Orientation(feed.stamp, quaternion), "imu"))
        return pairs

    feed.send_until(lambda: feed.messages["relative_pose"][-1].gyro == "used", with_orientation)
    feed.send(10, with_orientation)
    feed.settle()
    assert feed.motion_error(10) < 0.1


def test_a_masked_camera_gives_no_features(start, tmp_path):
    mask = np.zeros((250, 400), np.uint8)
    mask[:8, :8] = 255
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    feed = start(masks=["none", str(tmp_path / "mask.png")])
    feed.send(5)
    assert list(feed.settle().cameras) == [True, False]


def test_an_rclpy_without_a_private_call_gets_the_stock_executor(start, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, types\n"
        "import rclpy.executors, rclpy.node\n"
        "singleton = sys.modules['rclpy.impl.implementation_singleton']\n"
        "real = singleton.rclpy_implementation\n"
        "kept = {name: value for name, value in vars(real).items() if name != 'WaitSet'}\n"
        "singleton.rclpy_implementation = types.SimpleNamespace(**kept)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    feed = start()

    def with_gyro(pairs):
        feed.publish_gyro()
        return pairs

    feed.send(25, with_gyro)
    assert feed.settle().gyro == "used" and feed.motion_error(10) < 0.05
    assert "using rclpy's own executor" in feed.node.log
