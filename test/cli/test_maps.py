"""`run` with a map, and `map`, on a rendered circuit."""

import json
import shutil

import cv2
import numpy as np
import pytest
from test_commands import call, contents, summary_of

from mcs_relpose_ros.geometry.poses import between, quaternion_to_rotation
from mcs_relpose_ros.io import read_trajectory
from mcs_relpose_ros.odometry import Odometry
from mcs_relpose_ros.simulation import Path, RenderedSequence, stereo_rig, write_euroc


def circuit(folder, seconds, seed):
    path = Path.from_twists([0, seconds], [[3, 0, 0, 0, 0, np.pi / 3]] * 2, 0.6)
    write_euroc(RenderedSequence(stereo_rig(0.25, 320, 200), path, rate=10, gyro=None, seed=seed), folder)
    return folder


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return circuit(tmp_path_factory.mktemp("circuit"), 7, 1)


@pytest.fixture(scope="module")
def results(recording, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    assert call("run", recording, "--out", folder, "--mapping") == 0
    return folder


def test_mapping_writes_the_final_poses_and_true_loops(recording, results):
    truth, final = read_trajectory(recording / "groundtruth.tum"), read_trajectory(results / "trajectory_final.tum")
    header, *rows = (results / "loops.csv").read_text().splitlines()
    assert np.array_equal(final.stamps, truth.stamps) and header == "stamp,earlier_stamp,x,y,z,qx,qy,qz,qw" and rows
    for row in np.loadtxt(rows, delimiter=",", ndmin=2):
        later, earlier = (truth.poses[np.abs(truth.stamps / 1e9 - stamp).argmin()] for stamp in row[:2])
        np.testing.assert_allclose(row[2:5], between(earlier, later)[:3, 3], atol=0.03)
        np.testing.assert_allclose(quaternion_to_rotation(row[5:]), between(earlier, later)[:3, :3], atol=0.01)
    entry = summary_of(results)["map"]
    assert entry["loops"] == len(rows) and entry["final_ate_m"] < 0.03
    assert cv2.imread(str(results / "map.png")).std() > 10


def test_the_given_map_stays_even_in_the_folder_of_the_results(recording, results, tmp_path, capsys):
    out = shutil.copytree(results, tmp_path / "out")
    assert call("run", recording, "--out", out, "--mapping", "--map", out / "map.mcs") == 0
    assert (out / "map.mcs").read_bytes() == (results / "map.mcs").read_bytes()
    assert "was found in" in capsys.readouterr().out and summary_of(out)["map"]["saved"] == str(out / "map_2.mcs")
    assert (out / "map_2.mcs").stat().st_size < 1.2 * (out / "map.mcs").stat().st_size


def test_a_rig_that_is_elsewhere_is_said_not_to_be_found(results, tmp_path, capsys):
    assert call("run", circuit(tmp_path / "in", 0.5, 2), "--out", tmp_path / "out", "--map", results / "map.mcs") == 0
    assert "never found" in capsys.readouterr().err and summary_of(tmp_path / "out")["map"]["state"] == "searching"
    assert not (tmp_path / "out" / "map.mcs").exists()


def test_a_bad_map_ends_the_run_before_it_touches_the_results(recording, results, capsys):
    before = contents(results)
    assert call("run", recording, "--out", results, "--map", results / "frames.csv") == 2
    assert "frames.csv: is not a map" in capsys.readouterr().err and contents(results) == before


def test_an_interrupted_run_saves_its_map(recording, tmp_path, monkeypatch):
    process, frames = Odometry.process, iter(range(99))

    def interrupted(*arguments):
        if next(frames) == 10:
            raise KeyboardInterrupt
        return process(*arguments)

    monkeypatch.setattr(Odometry, "process", interrupted)
    assert call("run", recording, "--out", tmp_path, "--mapping") == 130
    assert len(read_trajectory(tmp_path / "trajectory_final.tum").stamps) == 10 and call("map", tmp_path) == 0


def test_map_describes_plots_and_exports(results, tmp_path, capsys):
    assert call("map", results / "map.mcs", "--json", "--plot", tmp_path / "a.png", "--ply", tmp_path / "a.ply") == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["places"], figures["pieces"], figures["metric"]) == (summary_of(results)["map"]["places"], 1, True)
    assert figures["extent_m"] == pytest.approx([18 / np.pi, 18 / np.pi, 0], abs=0.2)
    header, body = (tmp_path / "a.ply").read_bytes().split(b"end_header\n")
    points = np.frombuffer(body, [("position", "<f4", 3), ("colour", "u1", 3)])["position"]
    assert f"element vertex {len(points)}\n".encode() in header and len(points) == figures["points"] > 1000
    lowest = np.percentile(points[:, 2], [5, 15])  # the ground
    assert lowest[0] < -0.5 and np.ptp(lowest) < 0.05 and cv2.imread(str(tmp_path / "a.png")).std() > 10


def test_map_does_not_export_over_the_map(results, capsys):
    before = contents(results)
    assert call("map", results, "--ply", results / "map.mcs") == 2
    assert "is the map itself" in capsys.readouterr().err and contents(results) == before
