"""The manual's tables, the ready configs and the source distribution agree with the code."""

import shutil
import subprocess
import sys
import tarfile
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose
from mcs_relpose_ros.io import load_rig
from mcs_relpose_ros.io.camera_info import rig_from_camera_info
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.ros.launching import READY_FILES
from mcs_relpose_ros.ros.parameter_file import sections
from mcs_relpose_ros.ros.settings import NodeSettings, RigSettings
from scripts import parameter_tables

ROOT = Path(__file__).parents[2]


def test_the_parameter_tables_are_current():
    page = parameter_tables.PAGE.read_text()
    assert all(f"<!-- {name} -->" in page for name in parameter_tables.KINDS)
    assert page == parameter_tables.with_current_tables(page), "run: python -m scripts.parameter_tables"


@pytest.mark.parametrize("name", READY_FILES)
def test_a_ready_config_is_valid(name):
    (given,) = sections(ROOT / "config" / f"{name}.yaml").values()
    given = {key: tuple(value) if isinstance(value, list) else value for key, value in given.items()}
    wiring, *_ = (
        kind(**{entry.name: given.pop(entry.name) for entry in fields(kind) if entry.name in given})
        for kind in (RigSettings, NodeSettings, Settings)
    )
    assert not given
    for url in wiring.calibration:
        assert len(load_rig(ROOT / url.removeprefix("package://mcs_relpose_ros/"))) == len(wiring.image_topics)


@pytest.mark.parametrize(
    ("name", "source"), [("euroc", "euroc_mh01"), ("kitti", "kitti_raw/2011_09_26/calib_cam_to_cam.txt")]
)
def test_a_shipped_calibration_is_the_datasets(data, name, source):
    shipped, original = load_rig(ROOT / "config" / f"{name}_calibration.yaml"), load_rig(data / source)
    for ours, theirs in zip(shipped.cameras, original.cameras, strict=True):
        np.testing.assert_allclose(ours.T_body_camera, theirs.T_body_camera, atol=1e-6)
        np.testing.assert_allclose(ours.project([[0.5, 0.2, 1]])[0], theirs.project([[0.5, 0.2, 1]])[0], atol=1e-6)
        assert (ours.width, ours.height) == (theirs.width, theirs.height)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"base_frame": "/base_link"}, "leading slash"),
        ({"base_frame": "odom"}, "both 'odom'"),
        ({"base_offset": (1.0, 2.0, 3.0)}, "6 or 7"),
        ({"base_offset": (0.0,) * 7}, "quaternion"),
        ({"base_offset": (0.0,) * 6, "body_frame": "imu"}, "not both"),
        ({"map_frame": "odom"}, "must differ"),
        ({"map_frame": "map", "invert_tf": True}, "each gives odom_frame a parent"),
        ({"queue_size": 0}, "between 1 and"),
    ],
)
def test_impossible_node_settings_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        NodeSettings(**values)


def test_the_source_distribution_has_every_source_and_the_ros_version(tmp_path):
    pytest.importorskip("setuptools", "64", reason="needs the setuptools that pyproject.toml asks for")
    copy = tmp_path / "checkout"
    shutil.copytree(ROOT / "mcs_relpose_ros", copy / "mcs_relpose_ros", ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    for name in ("setup.py", "pyproject.toml", "MANIFEST.in", "README.md"):
        if (ROOT / name).exists():
            shutil.copy(ROOT / name, copy)
    sources = {str(path.relative_to(copy)) for path in (copy / "mcs_relpose_ros").rglob("*") if path.is_file()}
    script = "from setuptools import build_meta; build_meta.build_sdist('..')"
    subprocess.run([sys.executable, "-c", script], cwd=copy, check=True, capture_output=True)
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    (archive,) = tmp_path.glob(f"*-{version}.tar.gz")
    with tarfile.open(archive) as tar:
        assert sources <= {name.partition("/")[2] for name in tar.getnames()}


def test_the_oak_driver_s_default_camera_info_gives_the_true_rig(caplog):
    """It puts the baseline in the left camera's P, with the wrong sign, and writes ones on the diagonal of each R."""
    given = yaml.safe_load((ROOT / "config" / "oakd.yaml").read_text())["/**"]["ros__parameters"]
    rotations, K = (exp_so3(np.radians([0.3, 0.8, -0.2])), exp_so3(np.radians([-0.3, -0.3, 0.1]))), np.eye(3)
    K[:2] = [[450, 0, 320], [0, 450, 200]]
    infos, frames = [], []
    for R, x, Tx in zip(rotations, (0.0, 0.075), (-450 * 0.075, 0.0), strict=True):
        whole = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
        lens = {"d": np.zeros(8), "k": K.ravel(), "r": np.where(np.eye(3), 1, R).ravel(), "p": np.c_[K, [Tx, 0, 0]]}
        size = {"width": 640, "height": 400, "binning_x": 0, "binning_y": 0, "roi": whole}
        header = SimpleNamespace(frame_id="optical")
        infos.append(SimpleNamespace(header=header, distortion_model="rational_polynomial", **lens, **size))
        frames.append(make_pose(R, [x, 0, 0]))
    rig = rig_from_camera_info(infos, given["image_topics"], frames, rectified=given["rectified"])
    for camera, x in zip(rig.cameras, (0.0, 0.075), strict=True):
        np.testing.assert_allclose(camera.T_body_camera, make_pose(np.eye(3), [x, 0, 0]), atol=1e-4)
    assert "wrong sign" in caplog.text
