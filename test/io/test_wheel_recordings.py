from itertools import pairwise

import numpy as np
import pytest
from recordings import PERIOD, START, T_IMU_CAMERAS, BagWriter, camchain, frames_of, noise_stream, save, write_folder

from mcs_relpose_ros.cli.options import settings_from
from mcs_relpose_ros.cli.parser import parse
from mcs_relpose_ros.cli.recording import open_recording, provenance
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.io import Wheels, open_dataset
from mcs_relpose_ros.simulation import RenderedSequence, WheelModel, flight, stereo_rig, write_euroc

KINDS = ("nav_msgs/Odometry", "geometry_msgs/TwistStamped", "geometry_msgs/TwistWithCovarianceStamped")
T_IMU_WHEELS = make_pose(exp_so3([0.1, -1.5, 0.2]), [0.3, -0.1, 0.2])


def wheels_of(dataset):
    return [sample for frame in frames_of(dataset) for sample in frame.wheels]


@pytest.mark.parametrize("drive", ["differential", "ackermann", "holonomic"])
def test_rendered_wheels_come_back_from_a_folder(tmp_path, drive):
    model = WheelModel(drive=drive, T_body_wheels=T_IMU_WHEELS)
    write_euroc(sequence := RenderedSequence(stereo_rig(width=64, height=64), flight(0.5), wheels=model), tmp_path)
    dataset = open_dataset(tmp_path)
    assert [frame.wheels for frame in frames_of(dataset)] == [frame.wheels for frame in frames_of(sequence)]
    assert np.allclose(dataset.rig.T_body_wheels, T_IMU_WHEELS)
    assert not wheels_of(open_dataset(tmp_path, wheel_topic=""))


def folder_with(tmp_path, table):
    folder = write_folder(tmp_path / "folder")
    save(folder / "mav0/wheels0/sensor.yaml", {"T_BS": T_IMU_WHEELS.tolist()})
    (folder / "mav0/wheels0/data.csv").write_text(table.format(START))
    return folder


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ("{},1.5,0.25", (1.5, 0.25, None)),
        ("Yaw rate [rad/s];Speed [m/s];Timestamp\n0,25;-1,5;{}", (-1.5, 0.25, None)),
        ("timestamp,speed,lateral\n{},1.5,0.25", (1.5, None, 0.25)),
        ("timestamp,speed,steering_angle\n{},1.5,0.25", (1.5, None, None)),
        ("#timestamp,speed,yaw_rate,lateral\n{},1.5,,0.25", (1.5, None, 0.25)),
    ],
)
def test_columns_go_by_their_names(tmp_path, table, values):
    assert wheels_of(open_dataset(folder_with(tmp_path, table))) == [Wheels(START, *values)]


def test_a_bad_table_costs_only_the_wheels(tmp_path, caplog):
    dataset = open_dataset(folder_with(tmp_path, "{},fast"))
    assert len(frames_of(dataset)) == 6 and not wheels_of(dataset) and "without the wheels" in caplog.text


def test_a_calibration_with_another_body_moves_the_wheels_with_it(tmp_path):
    chain = {name: {k: v for k, v in camera.items() if k != "T_cam_imu"} for name, camera in camchain().items()}
    rig = open_dataset(folder_with(tmp_path, "{},1"), save(tmp_path / "chain.yaml", chain)).rig
    assert rig.body == "camera" and np.allclose(rig.T_body_wheels, inverse(T_IMU_CAMERAS[0]) @ T_IMU_WHEELS)


def record(folder, topics, kind=KINDS[0], storage="mcap", frame="base_footprint", variances=(0,) * 6):
    pytest.importorskip("rosbags")
    with BagWriter(folder, storage) as bag:
        bag.static_transform("base_footprint", "optical", inverse(T_IMU_WHEELS) @ T_IMU_CAMERAS[0])
        for index, item in enumerate(frames_of(noise_stream(6))):
            for camera, image in enumerate(item.images):
                bag.image(f"/cam{camera}/image_raw", item.stamp, image, "optical")
            for topic in topics:
                bag.twist(topic, kind, item.stamp, frame, (-index, 0, 9), (9, 9, 0.5 * (index == 2)), variances)
    return bag.path, save(folder / "chain.yaml", camchain())


@pytest.mark.parametrize("storage", ["ros1", "mcap"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_bags_twists_in_the_frame_that_tf_gives(tmp_path, caplog, kind, storage):
    dataset = open_dataset(*record(tmp_path, ["/speed"], kind, storage), wheel_topic="speed")
    yaw_rates = None, None, 0.5, 0, 0, 0
    assert wheels_of(dataset) == [Wheels(START + i * PERIOD, -i, yaw_rate) for i, yaw_rate in enumerate(yaw_rates)]
    assert np.allclose(dataset.rig.T_body_wheels, T_IMU_WHEELS) and not caplog.text


def test_what_a_driver_calls_unknown_and_a_frame_that_tf_lacks(tmp_path, caplog):
    dataset = open_dataset(*record(tmp_path, ["/odom"], frame="axle", variances=(0.01, *[1e6] * 5)))
    assert [(sample.speed, sample.yaw_rate) for sample in wheels_of(dataset)] == [(-i, None) for i in range(6)]
    assert dataset.rig.T_body_wheels is None and "to axle" in caplog.text


@pytest.mark.parametrize(
    ("topics", "found"),
    [
        (["/odom", "/cmd_vel", "/odometry/filtered"], "/odom"),
        (["/odom", "/wheel/odometry", "/wheel/cmd_vel"], "/wheel/odometry"),
        (["/diff_drive_controller/odom"], "/diff_drive_controller/odom"),
        (["/zed/odom", "/mcs_relpose/odometry", "/ground_truth/odom"], ""),
        (["/wheel_left", "/wheel_right"], ""),
    ],
)
def test_only_a_topic_that_is_named_like_wheels_is_taken_unasked(tmp_path, topics, found):
    assert open_dataset(*record(tmp_path, topics)).wheel_topic == found


def test_the_commands_options_choose_the_wheels(tmp_path):
    path, chain = map(str, record(tmp_path, ["/speed", "/odom"]))
    for arguments, topic in ([], "/odom"), (["--wheel-topic", "/speed"], "/speed"), (["--no-wheels"], ""):
        options = parse(["run", path, "--calibration", chain, "--out", "unused", *arguments])
        assert provenance(options, open_recording(options, settings_from(options)))["wheel_topic"] == topic


def test_a_wrong_wheel_topic(tmp_path):
    files = record(tmp_path, ["/odom"])
    for topic, cause in ("/odo", "did you mean /odom"), ("/cam0/image_raw", "carries sensor_msgs/msg/Image"):
        with pytest.raises(InputError, match=cause):
            open_dataset(*files, wheel_topic=topic)


def test_kittis_oxts_speed_on_request(data):
    assert open_dataset(data / "kitti_raw").rig.T_body_wheels is None
    dataset = open_dataset(data / "kitti_raw", imu_topic="", oxts_speed=True)
    samples, poses = wheels_of(dataset), dataset.truth().poses @ dataset.rig.T_body_wheels
    forward = sum((inverse(a) @ b)[0, 3] for a, b in pairwise(poses))
    seconds = (samples[-1].stamp - samples[0].stamp) / 1e9
    assert np.mean([sample.speed for sample in samples]) == pytest.approx(forward / seconds, rel=0.06)
    for name in "kitti_03", "euroc_mh01":
        with pytest.raises(InputError, match="OXTS speed"):
            open_dataset(data / name, oxts_speed=True)
