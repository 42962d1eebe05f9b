import json
import re
from dataclasses import fields

import numpy as np
import pytest

from mcs_relpose_ros.cli import main
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, ImuNoise, Rig
from mcs_relpose_ros.geometry.camera import MODELS
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.io import load_rig
from mcs_relpose_ros.io.calibration.save import save_rig, unclaimed

NAMES = ["", "no", "1e3", "cam: #0", "vorn \N{DEGREE SIGN}", "null", "~", "/a/b"]


def random_rig(seed):
    rng = np.random.default_rng(seed)
    cameras = [
        Camera(
            model,
            640,
            400,
            tuple(rng.normal([400, 400, 320, 200])),
            tuple(rng.uniform(0.002, 0.01, count)),
            make_pose(exp_so3(rng.normal(size=3)), rng.normal(0, 0.3, 3)),
            *map(str, rng.choice(NAMES, 2)),
            *rng.normal(0, 0.01, 2),
        )
        for model, (_, counts) in MODELS.items()
        for count in counts
    ]
    if seed % 2:
        return Rig(cameras, "camera")
    noise = ImuNoise(gyroscope_random_walk=1e-7)
    imu = exp_so3(rng.normal(size=3)), rng.normal(0, 0.01), "/imu", rng.normal(size=3), noise
    wheels = make_pose(exp_so3(rng.normal(size=3)), rng.normal(size=3)) if seed else None
    return Rig(cameras, "imu", *imu, wheels, *rng.normal((1, 0, 1.6), 0.02))


@pytest.mark.parametrize("seed", range(4))
def test_every_field_survives_exactly(tmp_path, seed):
    save_rig(rig := random_rig(seed), tmp_path / "rig.yaml")
    back = load_rig(tmp_path / "rig.yaml")
    for old, new in [(rig, back), *zip(rig.cameras, back.cameras, strict=True)]:
        for name in {entry.name for entry in fields(old)} - {"cameras"}:
            assert np.array_equal(getattr(old, name), getattr(new, name)), name
    assert [path.name for path in tmp_path.iterdir()] == ["rig.yaml"]


def test_the_rig_command_shows_the_wheels_and_the_height(tmp_path, capsys):
    save_rig(rig := random_rig(2), path := tmp_path / "rig.yaml")
    assert main(["rig", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["T_body_wheels"] == rig.T_body_wheels.tolist()
    assert main(["rig", str(path)]) == 0
    assert re.search(f"scale {rig.wheel_scale:g}.*\n.*{rig.camera_height:g} m above", capsys.readouterr().out)


def test_a_later_version_is_refused(tmp_path):
    save_rig(random_rig(0), path := tmp_path / "rig.yaml")
    path.write_text(path.read_text().replace("format_version: 1", "format_version: 2"))
    with pytest.raises(InputError, match="format version 2"):
        load_rig(path)


@pytest.mark.parametrize(
    ("right", "wrong"), [("camera_height", "camera_hieght"), ("scale", "scael"), ("wheels", "wheel")]
)
def test_a_misspelt_entry_does_not_count_as_left_out(tmp_path, right, wrong):
    save_rig(random_rig(0), path := tmp_path / "rig.yaml")
    path.write_text(path.read_text().replace(f"{right}:", f"{wrong}:"))
    with pytest.raises(InputError, match=f"{wrong} is not known; did you mean {right}"):
        load_rig(path)


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "rig.yaml").mkdir()
    with pytest.raises(InputError, match=r"rig\.yaml: Is a directory"):
        save_rig(random_rig(0), tmp_path / "rig.yaml")
    assert len(list(tmp_path.iterdir())) == 1


def test_only_our_own_earlier_output_is_replaced(tmp_path):
    save_rig(random_rig(0), path := tmp_path / "rig.yaml")
    (tmp_path / "link.yaml").symlink_to(path)
    assert unclaimed(path, []) == path
    assert unclaimed(path, [tmp_path / "link.yaml"]).name == "rig_2.yaml"
    (tmp_path / "rig_2.yaml").write_text("cam0: {}")
    assert unclaimed(path, [path]).name == "rig_3.yaml"
