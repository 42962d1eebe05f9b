"""What the launch file starts, running together. The file itself runs only where ROS has launch_ros."""

import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from benchmarks.node.feed import PERIOD
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io import read_trajectory
from mcs_relpose_ros.ros.harness import Process
from mcs_relpose_ros.ros.launching import programs
from mcs_relpose_ros.simulation import RenderedSequence, flight, write_euroc

ROOT = Path(__file__).parents[2]
FRAMES = 20


def launch(folder, player_parameters=None, **arguments):
    """The node's and the player's processes, once the player has ended."""
    node, player = programs({name: str(value) for name, value in arguments.items()}, ROOT / "config")
    player.parameters |= player_parameters or {}
    with ExitStack() as stack:
        node, player = (
            stack.enter_context(Process(p.executable, folder, "--params-file", *p.files, queue_size=40, **p.parameters))
            for p in (node, player)
        )
        node.wait_until(lambda: not player.running)
    return node, player


@pytest.fixture
def realsense_bag(shuttle, tmp_path, monkeypatch):
    """The shuttle, on a RealSense's topics and with its frames."""
    pytest.importorskip("rosbags")
    monkeypatch.syspath_prepend(ROOT / "test" / "io")
    from recordings import START, BagWriter

    with BagWriter(tmp_path, "ros1") as bag:
        for index, camera in enumerate(shuttle.rig.cameras):
            topic, frame = f"/camera/camera/infra{index + 1}", f"infra{index + 1}_optical"
            fx, fy, cx, cy = camera.intrinsics
            K, roi = np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1]), bag.make("sensor_msgs/RegionOfInterest", *[0] * 5)
            lens = "plumb_bob", np.array(camera.distortion), K, np.eye(3).ravel(), np.zeros(12), 0, 0, roi
            bag.write(f"{topic}/camera_info", "sensor_msgs/CameraInfo", bag.header(START, frame), 250, 400, *lens)
            bag.static_transform("/camera_link", frame, camera.T_body_camera)
        for step in range(FRAMES):
            bag.gyro("/camera/camera/imu", shuttle.sample(step, START + step * PERIOD))
            for index, image in enumerate(shuttle.images(step)):
                bag.image(f"/camera/camera/infra{index + 1}/image_rect_raw", START + step * PERIOD, image)
    return bag.path


def test_a_ready_file_without_a_calibration_takes_the_bag_s_camera_info_and_tf(ros, shuttle, tmp_path, realsense_bag):
    file = tmp_path / "poses.tum"
    node, player = launch(tmp_path, params_file="realsense", bag=realsense_bag, trajectory_file=file)
    assert player.popen.returncode == 0, player.log
    poses = read_trajectory(file).poses
    assert len(poses) > FRAMES / 2, node.log
    np.testing.assert_allclose(inverse(poses[0]) @ poses[-1], shuttle.motion(0, len(poses) - 1), atol=0.05)


def test_a_node_that_never_gets_its_rig_ends_the_launch_with_the_reason(ros, tmp_path, realsense_bag):
    file = tmp_path / "robot.yaml"
    file.write_text((ROOT / "config" / "realsense.yaml").read_text().replace("base_frame: camera_link", ""))
    node, player = launch(tmp_path, {"patience": 3.0}, params_file=file, bag=realsense_bag)
    assert player.popen.returncode == 2 and "the node's log says what it waits for" in player.log
    assert "waiting for" in node.log


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs `ros2 launch`, which the wheels lack")
def test_one_command_replays_a_folder_and_ends(ros, shuttle, tmp_path):
    write_euroc(RenderedSequence(shuttle.rig, flight(2.0)), tmp_path / "flight")
    arguments = [f"bag:={tmp_path / 'flight'}", "rate:=0.5", f"trajectory_file:={tmp_path / 'poses.tum'}"]
    subprocess.run(["ros2", "launch", "mcs_relpose_ros", "rig.launch.py", *arguments], check=True, timeout=120)
    assert len(read_trajectory(tmp_path / "poses.tum").stamps) >= 0.9 * 41
