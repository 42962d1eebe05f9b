"""The launch file, where ROS has launch_ros."""

import shutil
import subprocess

import pytest

from mcs_relpose_ros.io import read_trajectory
from mcs_relpose_ros.simulation import RenderedSequence, flight, write_euroc


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs `ros2 launch`, which the wheels lack")
def test_one_command_replays_a_folder_and_ends(ros, shuttle, tmp_path):
    write_euroc(RenderedSequence(shuttle.rig, flight(2.0)), tmp_path / "flight")
    arguments = [f"bag:={tmp_path / 'flight'}", "rate:=0.5", f"trajectory_file:={tmp_path / 'poses.tum'}"]
    subprocess.run(["ros2", "launch", "mcs_relpose_ros", "rig.launch.py", *arguments], check=True, timeout=120)
    assert len(read_trajectory(tmp_path / "poses.tum").stamps) >= 0.9 * 41
