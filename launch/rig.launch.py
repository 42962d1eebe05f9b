"""The odometry node, with a recording to play and RViz if asked for. With no arguments, it waits for a EuRoC bag."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

PACKAGE = "mcs_relpose_ros"
CONFIG = Path(get_package_share_directory(PACKAGE)) / "config"
BOOLEAN = ["true", "false", "True", "False"]
ARGUMENTS = [
    ("params_file", "", "A parameter file, or a ready one: euroc, kitti, realsense or surround."),
    ("calibration", "", "Calibration files, separated by commas."),
    ("image_topics", "", "An image topic for each camera, separated by commas."),
    ("imu_topic", "", "The Imu topic."),
    ("trajectory_file", "", "A file to write the poses to, in TUM format."),
    ("bag", "", "A bag or dataset folder to play. The launch ends with it."),
    ("rate", "1.0", "Speed at which to play it."),
    ("use_sim_time", "false", "Follow /clock. Always so with bag."),
    ("rviz", "false", "Start RViz."),
]


def is_dataset_folder(path):
    """Such a folder holds its own calibration. A ROS 2 bag is a folder too, but does not."""
    return path.is_dir() and not any(any(path.glob(name)) for name in ("metadata.yaml", "*.db3", "*.mcap"))


def parameter_files(name):
    if not name:
        return []
    for path in (Path(name).expanduser(), CONFIG / f"{name}.yaml"):
        if path.is_file():
            return [str(path)]
    raise FileNotFoundError(f"params_file {name} is neither a file nor one of euroc, kitti, realsense and surround")


def texts(given, *names):
    return {name: ParameterValue(given[name], value_type=str) for name in names if given[name]}


def nodes(context):
    given = {name: context.launch_configurations[name] for name, _, _ in ARGUMENTS}
    bag = given["bag"]
    if not given["params_file"] and not given["calibration"]:
        if bag and (given["image_topics"] or is_dataset_folder(Path(bag).expanduser())):
            given["calibration"] = bag
        elif not given["image_topics"]:
            given["params_file"] = "euroc"

    clock = {"use_sim_time": bool(bag) or given["use_sim_time"].lower() == "true"}
    rig = [*parameter_files(given["params_file"]), texts(given, "calibration", "image_topics", "imu_topic")]
    own = texts(given, "trajectory_file") | clock
    common = {"package": PACKAGE, "output": "screen"}
    actions = [Node(executable="odometry", name="mcs_relpose", parameters=[*rig, own], on_exit=Shutdown(), **common)]
    if bag:
        own = texts(given, "bag") | {"rate": float(given["rate"])}
        actions.append(
            Node(executable="player", name="mcs_relpose_player", parameters=[*rig, own], on_exit=Shutdown(), **common)
        )
    if given["rviz"].lower() == "true":
        arguments = ["-d", str(CONFIG / "rig.rviz")]
        actions.append(Node(package="rviz2", executable="rviz2", arguments=arguments, parameters=[clock]))
    return actions


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(
            name, default_value=value, description=text, choices=BOOLEAN if value in BOOLEAN else None
        )
        for name, value, text in ARGUMENTS
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
