"""What launch/rig.launch.py starts for its arguments. It needs no ROS, so that it can be tested anywhere."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.nuscenes import is_nuscenes
from mcs_relpose_ros.io.text import suggest
from mcs_relpose_ros.ros.parameter_file import reaches, sections
from mcs_relpose_ros.ros.settings import NODE_KINDS, PlayerSettings, RigSettings

NODE, PLAYER = "mcs_relpose", "mcs_relpose_player"
READY_FILES = ("euroc", "ground_robot", "kitti", "oakd", "realsense", "surround", "zed")
ARGUMENTS = (
    ("params_file", "", f"A parameter file, or a ready one: {', '.join(READY_FILES)}. Any NAME:=VALUE overrides it."),
    ("calibration", "", "Calibration files, separated by commas."),
    ("image_topics", "", "An image topic for each camera, separated by commas."),
    ("imu_topic", "", "The Imu topic."),
    ("trajectory_file", "", "A file to write the poses to, in TUM format."),
    ("bag", "", "A bag or dataset folder to play. The launch ends with it."),
    ("rate", "1.0", "Speed at which to play it."),
    ("namespace", "", "The namespace of all that is started."),
    ("use_sim_time", "false", "Follow /clock. Always so with bag."),
    ("rviz", "false", "Start RViz."),
)
"""The other parameters are not declared: a declared default would leak into a launch that includes ours."""
_OF_NODE = {entry.name: entry.default for kind in NODE_KINDS for entry in fields(kind)}
_OF_PLAYER = {entry.name: entry.default for entry in fields(PlayerSettings)}
_OF_LAUNCH = ("launch-prefix", "launch-prefix-filter", "emulate_tty", "sigterm_timeout", "sigkill_timeout")
_SHARED = (*(entry.name for entry in fields(RigSettings)), "camera_info_topics", "body_frame", "base_frame")
"""The node's parameters that the player must know too."""
_PATIENCE = 30.0


@dataclass
class Program:
    """One process. Its `parameters` override its `files`."""

    executable: str
    name: str
    namespace: str
    files: list[str]
    parameters: dict[str, Any]
    package: str = "mcs_relpose_ros"
    arguments: list[str] = field(default_factory=list)


def check_names(names: Iterable[str]) -> None:
    """InputError for a name on the launch line that means nothing here."""
    known = [*(name for name, _, _ in ARGUMENTS), *_OF_NODE, *_OF_PLAYER]
    for name in names:
        if name not in (*known, *_OF_LAUNCH):
            raise InputError(f"unknown argument {name}{suggest(name, known) or '; docs/node.md lists the parameters'}")


def programs(arguments: Mapping[str, Any], config: Path) -> list[Program]:
    """InputError if the arguments cannot work. `config` is the folder of the ready files."""
    given = {name: arguments.get(name, default).strip() for name, default, _ in ARGUMENTS}
    chosen, played = _parameters(arguments, _OF_NODE), _parameters(arguments, _OF_PLAYER)
    bag, namespace = Path(given["bag"]).expanduser() if given["bag"] else None, given["namespace"].strip("/")
    has_own_rig = bag is not None and _is_dataset_folder(bag)
    if bag and not (has_own_rig or bag.exists() or given["bag"].startswith("package://")):
        raise InputError(f"bag {given['bag']} does not exist")
    if not (has_own_rig or given["params_file"] or given["calibration"] or given["image_topics"]):
        given["params_file"] = "euroc"

    files = [_parameter_file(given["params_file"], config)] if given["params_file"] else []
    values = (_read(files[0], f"/{namespace}/{NODE}".replace("//", "/")) if files else {}) | chosen
    # With a parameter file, the node takes a bag's rig as it would the driver's: from CameraInfo and TF.
    if bag and "calibration" not in values and (has_own_rig or not files or "image_topics" not in values):
        chosen["calibration"] = values["calibration"] = given["bag"]

    clock = {"use_sim_time": bag is not None or given["use_sim_time"].lower() == "true"}
    found = [Program("odometry", NODE, namespace, files, chosen | clock)]
    if bag:
        # A file may address the node by name, and the player would not see that part.
        shared = {name: values[name] for name in _SHARED if name in values}
        found.append(Program("player", PLAYER, namespace, files, shared | {"patience": _PATIENCE} | played))
    if given["rviz"].lower() == "true":
        fixed = str(values.get("map_frame") or values.get("odom_frame") or _OF_NODE["odom_frame"])
        options = ["-d", str(config / "rig.rviz"), "-f", fixed]
        found.append(Program("rviz2", "rviz", namespace, [], dict(clock), "rviz2", options))
    return found


def _parameters(arguments: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are given, each in the type of its default. A list stays one string with commas."""
    found: dict[str, Any] = {}
    for name, default in defaults.items():
        if not (text := str(arguments.get(name, "")).strip()):
            continue
        try:
            if isinstance(default, tuple):
                items = text[1:-1] if text[0] + text[-1] == "[]" else text
                found[name] = ",".join(item.strip(" '\"") for item in items.split(","))
            elif isinstance(default, bool):
                found[name] = {"true": True, "false": False}[text.lower()]
            else:
                found[name] = type(default)(text)
        except (KeyError, ValueError):
            wanted = {bool: "true or false", int: "a whole number", float: "a number"}[type(default)]
            raise InputError(f"{name} must be {wanted}, not {text!r}") from None
    return found


def _is_dataset_folder(path: Path) -> bool:
    """Such a folder holds its own calibration. A ROS 2 bag is a folder too, but does not."""
    if path.is_dir():
        return not any(any(path.glob(name)) for name in ("metadata.yaml", "*.db3", "*.mcap"))
    return is_nuscenes(path)


def _parameter_file(name: str, config: Path) -> str:
    if (path := Path(name).expanduser()).is_file():
        return str(path)
    if name in READY_FILES:
        return str(config / f"{name}.yaml")
    raise InputError(f"params_file {name} is neither a file nor one of {', '.join(READY_FILES)}")


def _read(file: str, node: str) -> dict[str, Any]:
    """What the file sets for the node, with lists in the form of the launch line."""
    parts = sections(file)
    named = [pattern for pattern in parts if pattern.endswith(f"/{NODE}")]
    if node != f"/{NODE}" and f"/{NODE}" in named and not any(reaches(pattern, node) for pattern in named):
        raise InputError(f"the section {NODE} of params_file {file} does not reach {node}; call it /**/{NODE}")
    # A launch that includes ours may put the node in a namespace that is not known here.
    ours = [pattern for pattern in parts if reaches(pattern, node)] or named
    if not ours:
        raise InputError(
            f"params_file {file} has no `ros__parameters` under `/**` or `{NODE}`; "
            "if it is a calibration, give it as calibration:=FILE"
        )
    values = {name: value for pattern in ours for name, value in parts[pattern].items() if value not in (None, "", [])}
    return {name: ",".join(map(str, value)) if isinstance(value, list) else value for name, value in values.items()}
