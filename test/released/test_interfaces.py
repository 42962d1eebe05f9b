"""What the releases promised. `programs` are their manuals'; each one's folder has its files, from rendered images."""

import csv
import json
import runpy
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import surface
from surface import REQUIRED

from mcs_relpose_ros import simulation
from mcs_relpose_ros.cli import main
from mcs_relpose_ros.io import load_rig, read_trajectory
from mcs_relpose_ros.io.settings_file import load_settings

HERE = Path(__file__).parent
FIRST, SECOND = HERE / "4561832", HERE / "642dfc3"
WIDENED = {"tolerance", "sync_tolerance"}
"""Their defaults were raised on purpose, which accepts more input and pairs the same input as before."""
TOPICS = ("~/odometry", "~/relative_pose", "~/path", "~/features", "~/reset", "/diagnostics", "/clock")
TOPICS += ("~/imu_odometry", "~/landmarks", "~/save_calibration")
NODES = ("mcs_relpose", "mcs_relpose_player")
LAUNCH = (
    "params_file",
    "calibration",
    "image_topics",
    "imu_topic",
    "trajectory_file",
    "bag",
    "rate",
    "use_sim_time",
    "rviz",
)


@pytest.fixture(params=[FIRST, SECOND], ids=lambda folder: folder.name)
def stored(request):
    return request.param


@pytest.fixture
def released(stored):
    return json.loads((stored / "interfaces.json").read_text())


def test_python_names_stay(released):
    assert not set(released["attributes"]) - set(surface.python()["attributes"])


def test_signatures_only_gain_optional_parameters(released):
    signatures = surface.python()["signatures"]
    for function, parameters in released["signatures"].items():
        old, new = ([entry.split(" ", 2) for entry in entries] for entries in (parameters, signatures[function]))
        now = {name: (kind, default) for name, kind, default in new}
        for position, (name, kind, default) in enumerate(old):
            assert name in now, (function, name)
            assert kind == "KEYWORD_ONLY" or new[position][:2] == [name, kind], (function, name)
            assert default in (now.pop(name)[1], REQUIRED) or name in WIDENED, (function, name)
        assert REQUIRED not in [default for kind, default in now.values() if "VAR" not in kind], function


def test_options_stay_and_new_ones_are_optional(released):
    options = surface.options()
    assert {flag: options.get(flag) for flag in released["options"]} == released["options"]
    assert not [flag for flag in options if options[flag]["required"] and flag not in released["options"]]


def test_parameters_keep_their_defaults_and_take_what_they_took(released):
    parameters = surface.parameters()
    for name, old in released["parameters"].items():
        new = parameters[name]
        assert new["default"] == old["default"] or name in WIDENED, name
        assert "choices" not in new or set(new["choices"]) >= set(old["choices"]), name
        assert "range" not in new or (new["range"][0] <= old["range"][0] and new["range"][1] >= old["range"][1]), name


def test_the_nodes_names_stay(released):
    names = surface.ros_names()
    assert not {*TOPICS, *NODES, *LAUNCH} - names["strings"]
    assert set(names["programs"]) >= set(released["programs"]) and set(names["files"]) >= set(released["files"])


def test_the_message_and_its_values_are_exactly_as_released(released):
    # One more field would change the message's type hash.
    assert surface.message() == released["message"] and surface.values() == released["values"]
    assert set(surface.module("solvers").NAMES) >= set(released["solvers"])


@pytest.fixture(scope="module")
def workplace(tmp_path_factory):
    """A folder with the recording and the results that the manual's programs name."""
    folder = tmp_path_factory.mktemp("released")
    sequence = simulation.RenderedSequence(simulation.stereo_rig(width=320, height=200), simulation.flight(1), rate=10)
    simulation.write_euroc(sequence, folder / "MH_01_easy")
    arguments = ["--out", folder / "out", "--settings", SECOND / "summary.json", "--draw", "--tolerance", 0.01]
    assert main(["run", *map(str, [folder / "MH_01_easy", *arguments])]) == 0
    return folder


def keys(document, prefix=""):
    """With those of nested mappings, but for the values that were counted."""
    nested = [
        keys(value, f"{prefix}{key}.") for key, value in document.items() if isinstance(value, dict) and not prefix
    ]
    return {prefix + key for key in document}.union(*nested)


def test_result_files_keep_their_names_columns_and_keys(workplace, stored):
    out = workplace / "out"
    assert all((out / name).is_file() for name in ("trajectory.tum", "errors.png", "features/000000.jpg"))
    old, new = (list(csv.reader((folder / "frames.csv").read_text().splitlines())) for folder in (stored, out))
    assert new[0][: len(old[0])] == old[0] and [row[0] for row in new] == [row[0] for row in old]
    old, new = (json.loads((folder / "summary.json").read_text()) for folder in (stored, out))
    assert not keys(old) - keys(new) and new["format_version"] == old["format_version"]
    assert old["settings"].items() <= new["settings"].items()
    assert np.loadtxt(out / "trajectory.tum").shape == np.loadtxt(stored / "trajectory.tum").shape


def test_stored_results_open_and_measure_the_same(capsys, stored):
    assert len(read_trajectory(stored / "trajectory.tum")) == len((stored / "frames.csv").read_text().splitlines()) - 1
    assert main(["eval", str(stored / "groundtruth.tum"), str(stored), "--json"]) == 0
    then, now = json.loads((stored / "summary.json").read_text())["evaluation"], json.loads(capsys.readouterr().out)
    assert {name: now[name] for name in then} == pytest.approx(then, rel=1e-3)


def test_stored_settings_and_calibrations_open(stored):
    for name in ("settings.yaml", "parameters.yaml"):
        assert (
            asdict(load_settings(stored / name)).items()
            >= {"pairs": "intra", "features": 300, "use_imu": False}.items()
        )
    assert load_rig(FIRST / "euroc_calibration.yaml").baselines[0, 1] == pytest.approx(0.1101, abs=1e-4)


def test_a_stored_calibration_opens_whole():
    rig, then = load_rig(SECOND / "calibration.yaml"), json.loads((SECOND / "calibration_numbers.json").read_text())
    now = surface.numbers(rig)
    assert not set(then) - set(now)
    for name, value in then.items():
        assert now[name] == (value if isinstance(value, str) else pytest.approx(value, abs=1e-9)), name


def run(name, workplace, monkeypatch):
    monkeypatch.chdir(workplace)
    return runpy.run_path(str(HERE / "programs" / f"{name}.txt"))


def test_the_manuals_odometry_and_evaluation(workplace, monkeypatch, capsys):
    estimate, truth = (
        run("odometry", workplace, monkeypatch)["estimate"],
        run("evaluation", workplace, monkeypatch)["truth"],
    )
    travelled = (np.linalg.inv(truth.poses[0]) @ truth.poses[-1])[:3, 3]
    assert estimate.status == "tracking" and estimate.T_odom_body[:3, 3] == pytest.approx(travelled, abs=0.05)
    assert "'stride': 4" in capsys.readouterr().out


def test_the_manuals_odometry_with_the_accelerometer_and_its_factor(workplace, monkeypatch):
    odometry = run("odometry_with_stamps", workplace, monkeypatch)["odometry"]
    assert odometry.faults() == () and odometry.extrapolator() and len(odometry.landmarks()) > 20
    assert odometry.refined_rig().baselines == pytest.approx(load_rig(workplace / "out/calibration.yaml").baselines)
    assert np.abs(run("factor", workplace, monkeypatch)["row"].velocity).max() < 1e-3


def test_the_manuals_solver_and_two_views(workplace, monkeypatch):
    assert np.abs(run("solver", workplace, monkeypatch)["t"] - (0.1, 0, -1)).max(axis=1).min() < 1e-6
    names = run("two_views", workplace, monkeypatch)
    assert names["pose"].scale_observable and names["pose"].t == pytest.approx(names["truth"][:3, 3], abs=0.03)


def test_the_manuals_rendering_and_asift(workplace, monkeypatch):
    # Smaller than the manual's, for speed.
    stereo, surround, drive = simulation.stereo_rig, simulation.surround_rig, simulation.drive
    monkeypatch.setattr(simulation, "stereo_rig", lambda: stereo(width=256, height=160))
    monkeypatch.setattr(simulation, "surround_rig", lambda: surround(width=64, height=40))
    monkeypatch.setattr(simulation, "drive", lambda length: drive(length=length / 5))
    run("rendering", workplace, monkeypatch)
    assert len(load_rig(workplace / "rendered")) == 4
    names = run("asift", workplace, monkeypatch)
    truth = np.linalg.inv(names["sequence"].pose(60)) @ names["sequence"].pose(20)
    assert np.allclose(names["pose"].R, truth[:3, :3], atol=0.03)
