"""What the launch file starts for its arguments."""

import itertools
from pathlib import Path

import pytest
import yaml

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.ros.launching import ARGUMENTS, READY_FILES, check_names, programs

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "config"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("folder/mav0/cam0", "ros2_bag/metadata.yaml", "ros1.bag"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    Path("by_name.yaml").write_text("mcs_relpose:\n  ros__parameters:\n    image_topics: [/a, /b]\n    rectified: yes")
    Path("tuning.yaml").write_text("/**:\n  ros__parameters:\n    features: 99")
    Path("broken.yaml").write_text("a: [")


def seen_by(program):
    """As ROS merges them, with lists in the form of the command line."""
    values = {}
    for file in program.files:
        sections = yaml.safe_load(Path(file).read_text())
        for name in "/**", program.name, f"/**/{program.name}":
            values |= sections.get(name, {}).get("ros__parameters", {})
    values |= program.parameters
    return {name: ",".join(value) if isinstance(value, list) else value for name, value in values.items()}


def test_node_and_player_agree_on_a_rig_in_every_combination():
    choices = {
        "params_file": ["", *READY_FILES, "by_name.yaml", "tuning.yaml"],
        "calibration": ["", "rig.yaml,imu.yaml"],
        "image_topics": ["", "/left,/right"],
        "imu_topic": ["", "/imu"],
        "bag": ["folder", "ros2_bag", "ros1.bag"],
    }
    for values in itertools.product(*choices.values()):
        given = dict(zip(choices, values, strict=True))
        node, player = map(seen_by, programs(given, CONFIG))
        for name in ("calibration", "image_topics", "imu_topic", "wheel_topic", "rectified"):
            assert node.get(name) == player.get(name), given
            assert not given.get(name) or node[name] == given[name]
        # Only a bag has CameraInfo for the player to pass on.
        assert "calibration" in node or ("image_topics" in node and given["bag"] != "folder"), given
        assert node["use_sim_time"] and player["patience"] > 0 and player["bag"] == given["bag"]


@pytest.mark.parametrize(
    ("given", "calibration"),
    [
        ({}, "package://mcs_relpose_ros/config/euroc_calibration.yaml"),
        ({"bag": "ros1.bag"}, "package://mcs_relpose_ros/config/euroc_calibration.yaml"),
        ({"bag": "folder"}, "folder"),
        ({"bag": "ros2_bag", "image_topics": "/a,/b"}, "ros2_bag"),
        ({"bag": "ros2_bag", "params_file": "realsense"}, None),
        ({"image_topics": "/a,/b"}, None),
    ],
)
def test_where_the_rig_comes_from(given, calibration):
    assert seen_by(programs(given, CONFIG)[0]).get("calibration") == calibration


def test_any_parameter_can_be_given_and_keeps_its_type():
    given = {"level": "true", "publish_tf": "False", "features": "99", "readout": "0", "rectified": "yes"}
    given |= {
        "odom_frame": "1",
        "base_offset": "[0, 0, 0.1, 0, 0, 0]",
        "loop": "true",
        "patience": "2",
        "bag": "folder",
    }
    check_names([*given, "launch-prefix"])
    node, player = programs(given | {"a_parent_s_own": ["not", "text"]}, CONFIG)
    expected = {"level": True, "publish_tf": False, "features": 99, "readout": 0.0, "rectified": "yes"}
    expected |= {"odom_frame": "1", "base_offset": "0,0,0.1,0,0,0", "calibration": "folder", "use_sim_time": True}
    assert repr(sorted(node.parameters.items())) == repr(sorted(expected.items()))
    assert [player.parameters[name] for name in ("loop", "patience", "rectified")] == [True, 2.0, "yes"]


@pytest.mark.parametrize(("name", "cause"), [("levle", "did you mean level"), ("xyzzy", "unknown argument xyzzy")])
def test_an_unknown_argument_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        check_names(["bag", name])


@pytest.mark.parametrize("section", ["/**:", "/**/mcs_relpose:", "/*/mcs_relpose:", "/left:\n mcs_relpose:"])
def test_all_starts_in_the_namespace_and_the_player_learns_what_the_file_tells_the_node_there(section):
    other = "/right/mcs_relpose:\n  ros__parameters:\n    imu_topic: other"
    Path("two.yaml").write_text(f"{section}\n  ros__parameters:\n    imu_topic: imu\n{other}")
    found = programs({"params_file": "two.yaml", "namespace": "/left", "bag": "folder", "rviz": "true"}, CONFIG)
    assert [program.namespace for program in found] == ["left"] * 3 and found[1].parameters["imu_topic"] == "imu"


def test_rviz_follows_the_node_s_clock():
    node, rviz = programs({"rviz": "True", "use_sim_time": "true", "trajectory_file": "poses.tum"}, CONFIG)
    assert node.parameters == {"trajectory_file": "poses.tum", "use_sim_time": True}
    assert rviz.parameters == {"use_sim_time": True} and Path(rviz.arguments[1]).is_file()


def test_rviz_shows_the_map_frame_if_there_is_one():
    for given, frame in ({}, "odom"), ({"odom_frame": "vo"}, "vo"), ({"map_frame": "site"}, "site"):
        assert programs({"rviz": "true"} | given, CONFIG)[1].arguments[2:] == ["-f", frame]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"params_file": "zed2"}, "neither a file nor one of euroc"),
        ({"params_file": "broken.yaml"}, "cannot read params_file"),
        ({"params_file": str(CONFIG / "euroc_calibration.yaml")}, "give it as calibration:="),
        ({"bag": "missing.bag"}, "missing.bag does not exist"),
        ({"bag": "folder", "rate": "fast"}, "rate must be a number"),
        ({"level": "maybe"}, "level must be true or false"),
        ({"features": "1.5"}, "features must be a whole number"),
        ({"params_file": "by_name.yaml", "namespace": "left"}, "does not reach /left/mcs_relpose"),
    ],
)
def test_what_cannot_work_says_why(given, cause):
    with pytest.raises(InputError, match=cause):
        programs(given, CONFIG)


def test_the_manual_names_every_argument_and_ready_file():
    page = (ROOT / "docs" / "node.md").read_text()
    assert all(f"`{name}`" in page for name in (*READY_FILES, *(name for name, _, _ in ARGUMENTS)))
