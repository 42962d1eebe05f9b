import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import asdict, fields

import cv2
import numpy as np
import pytest

from mcs_relpose_ros.cli import main
from mcs_relpose_ros.io import load_rig, read_trajectory
from mcs_relpose_ros.io.calibration.save import save_rig
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.simulation import RenderedSequence, flight, stereo_rig, surround_rig, write_euroc

COMMAND = [sys.executable, "-m", "mcs_relpose_ros.cli"]


def call(*arguments):
    return main([str(argument) for argument in arguments])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    write_euroc(RenderedSequence(stereo_rig(width=320, height=200), flight(2)), folder)
    return folder


@pytest.fixture(scope="module")
def results(recording, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    assert call("run", recording, "--out", folder, "--features", 150, "--draw") == 0
    return folder


def test_run_writes_a_pose_and_a_row_for_every_frame(recording, results):
    stamps = read_trajectory(recording / "groundtruth.tum").stamps
    assert np.array_equal(read_trajectory(results / "trajectory.tum").stamps, stamps)
    rows = list(csv.DictReader((results / "frames.csv").read_text().splitlines()))
    assert len(rows) == len(stamps) == len(list((results / "features").iterdir()))
    assert {"stamp", "status", "solver", "matches", "inliers", "scale_source", "ms"} <= set(rows[0])
    assert list(rows[0])[-1] == "sigma_m" and 0 < float(rows[0]["sigma_m"]) < float(rows[-1]["sigma_m"]) < 1
    summary = summary_of(results)
    assert summary["complete"] and summary["frames"] == sum(summary["counts"]["status"].values()) == len(rows)
    assert summary["settings"] == asdict(Settings(features=150))
    assert summary["frame_ms"] == pytest.approx(np.median([float(row["ms"]) for row in rows]), abs=0.002)
    assert summary["evaluation"]["ate_m"] < 0.02 * summary["evaluation"]["path_length_m"]
    assert cv2.imread(str(results / "errors.png")).std() > 10


def test_a_summary_given_as_settings_repeats_the_run(recording, results, tmp_path):
    out = shutil.copytree(results, tmp_path / "out")
    assert call("run", recording, "--out", out, "--settings", out / "summary.json", "--threads", 2) == 0
    assert (out / "trajectory.tum").read_bytes() == (results / "trajectory.tum").read_bytes()
    assert summary_of(out)["settings"] == asdict(Settings(features=150, threads=2))
    assert not list((out / "features").iterdir())


def test_the_saved_calibration_is_read_back_and_never_overwritten(recording, results, tmp_path, capsys):
    out = shutil.copytree(results, tmp_path / "out")
    before = (out / "calibration.yaml").read_bytes()
    assert call("run", recording, "--out", out, "--calibration", out / "calibration.yaml", "--no-calibrate") == 0
    assert (out / "calibration.yaml").read_bytes() == before and "calibration_2.yaml" in capsys.readouterr().out
    assert load_rig(out / "calibration_2.yaml").body == load_rig(recording).body == summary_of(out)["input"]["body"]
    assert summary_of(out)["evaluation"]["ate_m"] < 0.02 * summary_of(out)["evaluation"]["path_length_m"]


def test_masks_and_no_imu_reach_the_odometry(recording, tmp_path):
    mask = np.zeros((200, 320), np.uint8)
    mask[:, :60] = 255
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    assert call("run", recording, "--out", tmp_path, "--draw", "--no-imu", "--masks", *[tmp_path / "mask.png"] * 2) == 0
    picture = cv2.imread(str(tmp_path / "features/000010.jpg")).astype(int)
    coloured = np.abs(picture[:, :, 1] - picture[:, :, 0]) > 60
    assert coloured[:, :60].any() and not coloured[:, 100:280].any()
    assert list(summary_of(tmp_path)["counts"]["gyro"]) == ["off"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--calibration", "absent.yaml"], "absent.yaml: No such file"),
        (["--calibration", "{}/mav0/cam0/sensor.yaml"], "sensor.yaml: "),
        (["--calibration", "{}/mav0/cam0/sensor.yaml", "{}/mav0/cam0/sensor.yaml"], "baseline is zero"),
        (["--masks", "none"], "1 masks for 2 cameras"),
        (["--features", "1"], "between"),
        (["--feature", "100"], "did you mean --features"),
        (["--tolerance", "-1"], "tolerance"),
    ],
)
def test_a_run_that_fails_to_start_leaves_earlier_results(recording, results, capsys, arguments, cause):
    before = contents(results)
    assert call("run", recording, "--out", results, *(word.format(recording) for word in arguments)) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message and contents(results) == before


def test_images_of_another_size_leave_earlier_results(recording, results, tmp_path, capsys):
    copy, before = shutil.copytree(recording, tmp_path / "copy"), contents(results)
    for path in copy.glob("mav0/cam1/data/*"):
        cv2.imwrite(str(path), np.zeros((100, 100), np.uint8))
    assert call("run", copy, "--out", results) == 2
    assert "100x100" in capsys.readouterr().err and contents(results) == before


def test_an_output_folder_that_is_a_file(recording, results, capsys):
    assert call("run", recording, "--out", results / "frames.csv") == 2
    assert "frames.csv: is a file" in capsys.readouterr().err


def test_run_needs_neither_matplotlib_nor_tqdm(recording, tmp_path, monkeypatch, capsys):
    for name in ("matplotlib.figure", "tqdm"):
        monkeypatch.setitem(sys.modules, name, None)
    assert call("run", recording, "--out", tmp_path) == 0
    assert "pip install matplotlib" in capsys.readouterr().err and "evaluation" in summary_of(tmp_path)


def test_the_library_imports_no_optional_package():
    modules = "cli.parser", "io", "io.camera_info", "evaluation.drawing"
    code = "".join(f"import mcs_relpose_ros.{name};" for name in modules) + "import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "tqdm", "rosbags", "rclpy"} & set(loaded)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_an_interrupted_run_keeps_its_poses_and_had_one_thread(recording, tmp_path, stop):
    endless, out = shutil.copytree(recording, tmp_path / "endless"), tmp_path / "out"
    for camera in endless.glob("mav0/cam*"):
        name = min(camera.glob("data/*")).name
        (camera / "data.csv").write_text("".join(f"{index * 50_000_000},{name}\n" for index in range(20_000)))
    out.mkdir()
    save_rig(surround_rig(), out / "calibration.yaml")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    with subprocess.Popen([*COMMAND, "run", endless, "--out", out], stderr=subprocess.PIPE, env=environment) as process:
        try:
            while not ((out / "trajectory.tum").exists() and (out / "trajectory.tum").stat().st_size > 500):
                assert process.poll() is None
                time.sleep(0.02)
            assert sys.platform != "linux" or len(os.listdir(f"/proc/{process.pid}/task")) == 1
            process.send_signal(stop)
            assert b"Traceback" not in process.communicate(timeout=20)[1]
        finally:
            process.kill()
    if stop == signal.SIGKILL:
        assert {path.name for path in out.iterdir()} == {"trajectory.tum", "frames.csv"}
        return
    summary = summary_of(out)
    assert process.returncode == 130 and not summary["complete"] and len(load_rig(out / "calibration.yaml")) == 2
    assert len(read_trajectory(out / "trajectory.tum")) >= summary["frames"] > 3


def test_every_setting_is_an_option(capsys):
    with pytest.raises(SystemExit):
        call("run", "--help")
    text = capsys.readouterr().out
    assert all("--" + entry.name.removeprefix("use_").replace("_", "-") in text for entry in fields(Settings))


def test_eval_takes_files_or_folders(recording, results, tmp_path, capsys):
    for truth in (recording, recording / "groundtruth.tum", recording / "mav0/state_groundtruth_estimate0/data.csv"):
        assert call("eval", truth, results, "--json") == 0
        assert json.loads(capsys.readouterr().out) == pytest.approx(summary_of(results)["evaluation"], rel=1e-4)
    assert call("eval", recording, results / "trajectory.tum", "--stride", 4, "--plot", tmp_path / "plot.svg") == 0
    assert "direction_deg" in capsys.readouterr().out and "truth" in (tmp_path / "plot.svg").read_text()
    assert call("eval", recording, results, "--plot", tmp_path / "plot.txt") == 2


def test_rig_as_json(recording, capsys):
    assert call("rig", recording, "--json") == 0
    for found, camera in zip(json.loads(capsys.readouterr().out)["cameras"], stereo_rig().cameras, strict=True):
        assert np.allclose(found["T_body_camera"], camera.T_body_camera)


def test_rig_says_which_motions_hide_the_scale(recording, tmp_path, capsys):
    assert call("rig", recording) == 0
    text = capsys.readouterr().out
    assert f"{stereo_rig().baselines[0, 1]:.4f}" in text and "along the baseline" in text and "concentric" in text
    write_euroc(RenderedSequence(surround_rig(width=64, height=40), flight(1), rate=2), tmp_path)
    assert call("rig", tmp_path) == 0
    assert "only in turns" in capsys.readouterr().out
