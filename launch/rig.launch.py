"""The odometry node, with a recording to play and RViz if asked for. With no arguments, it waits for a EuRoC bag."""

import sys
from pathlib import Path

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from mcs_relpose_ros.ros.launching import ARGUMENTS, check_names, programs

PACKAGE = "mcs_relpose_ros"
BOOLEAN = ["true", "false", "True", "False"]


def node(program):
    # Untyped, a string would be read as YAML once more.
    typed = {name: ParameterValue(value, value_type=type(value)) for name, value in program.parameters.items()}
    essential = {"on_exit": Shutdown(), "output": "screen"} if program.package == PACKAGE else {}
    return Node(
        package=program.package,
        executable=program.executable,
        name=program.name,
        namespace=program.namespace or None,
        arguments=program.arguments,
        parameters=[*program.files, typed],
        **essential,
    )


def nodes(context):
    # Where another launch file includes this one, the command line holds that file's arguments.
    if any(Path(word).name == Path(__file__).name for word in sys.argv):
        check_names(word.partition(":=")[0] for word in context.argv)
    config = Path(get_package_share_directory(PACKAGE)) / "config"
    wanted = programs(context.launch_configurations, config)
    # Left to launch, a missing package would end it after the node has started, and leave the node running.
    if missing := {program.package for program in wanted} - set(get_packages_with_prefixes()):
        raise RuntimeError(f"the package {missing.pop()} is not installed")
    return [node(program) for program in wanted]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(
            name, default_value=value, description=text, choices=BOOLEAN if value in BOOLEAN else None
        )
        for name, value, text in ARGUMENTS
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
