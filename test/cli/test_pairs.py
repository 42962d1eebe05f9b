"""`mcs-relpose pairs`. The images are rendered, but for the last test's."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from mcs_relpose_ros.cli import main
from mcs_relpose_ros.evaluation.gyro_angle import GyroBias
from mcs_relpose_ros.evaluation.pairs import Protocol, view_pairs
from mcs_relpose_ros.frontend.asift import AsiftExtractor
from mcs_relpose_ros.geometry.poses import exp_so3, rotation_angle
from mcs_relpose_ros.io import open_dataset, read_trajectory
from mcs_relpose_ros.simulation import RenderedSequence, flight, stereo_rig, write_euroc
from mcs_relpose_ros.solvers import NAMES

RIG = stereo_rig(width=320, height=200)
QUICK = "--extractor", "tracker"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """21 frames at 20 Hz."""
    folder = tmp_path_factory.mktemp("flight")
    write_euroc(RenderedSequence(RIG, flight(1)), folder)
    return folder


@pytest.fixture
def pairs(capsys, tmp_path):
    def call(*arguments):
        assert main(["pairs", *map(str, arguments), "--json", "--out", str(tmp_path / "rows.csv")]) == 0
        with (tmp_path / "rows.csv").open() as file:
            return json.loads(capsys.readouterr().out), list(csv.DictReader(file))

    return call


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_asift_describes_each_view_once_and_the_figures_are_the_rows_medians(recording, pairs, monkeypatch):
    described, describe = [], AsiftExtractor.describe
    monkeypatch.setattr(AsiftExtractor, "describe", lambda *given: described.append(1) or describe(*given))
    figures, rows = pairs(recording, "--limit", 2)
    assert (figures["pairs"], figures["failed"], len(rows), len(described)) == (2, 0, 2, 3)
    assert figures["rotation_deg"] < 0.1 and figures["direction_deg"] < 2
    for name in "rotation_deg", "direction_deg":
        assert figures[name] == pytest.approx(np.median(column(rows, name)), rel=1e-5)
    assert column(rows, "stamp2") - column(rows, "stamp1") == pytest.approx(0.2, abs=1e-6)
    assert {row["solver"] for row in rows} == {"intra48"}


@pytest.mark.parametrize("name", NAMES)
def test_each_solver_can_be_chosen(recording, pairs, name):
    figures, rows = pairs(recording, *QUICK, "--limit", 2, "--solver", name, *["--angle", "truth"] * ("ka_" in name))
    assert {row["solver"] for row in rows} == {name}
    assert figures["rotation_deg"] < 0.2 and figures["direction_deg"] < 3


def test_without_refinement_all_samples_are_drawn_and_the_errors_are_larger(recording, pairs):
    refined, _ = pairs(recording, *QUICK)
    raw, rows = pairs(recording, *QUICK, "--no-refine", "--iterations", 100)
    assert set(column(rows, "iterations")) == {100}
    assert 2 * refined["rotation_deg"] < raw["rotation_deg"] < 2


def test_a_biased_gyro_gives_the_true_angle(recording, pairs):
    dataset, bias = open_dataset(recording), GyroBias(RIG)
    found = list(view_pairs(dataset, dataset.truth(), Protocol(extractor="tracker", stride=2, needs_gyro=True)))
    assert len(found) == 10
    for index, pair in enumerate(found):
        R = pair.truth[:3, :3]
        assert bias.angle(pair.gyro_turn, 0.1, R if index < 7 else None) == pytest.approx(rotation_angle(R), abs=3e-4)
    figures, rows = pairs(recording, *QUICK, "--angle", "gyro")
    assert "ka_intra36" in {row["solver"] for row in rows} and figures["rotation_deg"] < 0.1


@pytest.mark.parametrize("knows_mount", [True, False])
def test_the_gyros_angle_becomes_better_than_that_of_the_images_that_gave_its_bias(knows_mount):
    rng, mount, bias, noise = np.random.default_rng(0), exp_so3((0.4, -1, 2)), np.array([0.02, -0.05, 0.08]), 1e-3
    learnt, errors = GyroBias(replace(RIG, R_body_imu=mount if knows_mount else None)), []
    for turn in rng.normal((0.02, 0, 0.01), 0.02, (60, 3)):
        seen = exp_so3(-turn + rng.normal(0, noise, 3))
        errors.append(learnt.angle(turn @ mount + 0.2 * bias, 0.2, seen) - np.linalg.norm(turn))
    assert np.sqrt(np.mean(np.square(errors[30:]))) < noise / 2


def test_several_recordings_make_one_table_and_a_failure_counts_as_the_worst(recording, pairs, tmp_path, capsys):
    blind = shutil.copytree(recording, tmp_path / "blind")
    for file in sorted((blind / "mav0/cam1/data").iterdir())[1:]:
        file.unlink()
    figures, rows = pairs(recording, blind, *QUICK, "--limit", 3)
    good, bad = figures["inputs"]
    assert (good["failed"], bad["failed"], bad["rotation_deg"], figures["pairs"]) == (0, 3, 180, 6)
    assert [row["input"] for row in rows] == [str(recording)] * 3 + [str(blind)] * 3
    assert main(["pairs", str(recording), str(blind), *QUICK, "--limit", "1"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [
        "input",
        str(recording),
        str(blind),
        "all",
    ]


def test_the_choice_of_pairs_follows_the_stride_the_motion_and_the_truths_reach(recording, pairs, tmp_path):
    _, rows = pairs(recording, *QUICK, "--stride", 5)
    travel = column(rows, "travel_m")
    assert len(rows) == 4
    assert pairs(recording, *QUICK, "--stride", 5, "--min-motion", np.median(travel))[0]["pairs"] == 2
    lines = (recording / "groundtruth.tum").read_text().splitlines()
    (tmp_path / "late.tum").write_text("\n".join(lines[8:]))
    assert pairs(recording, *QUICK, "--stride", 5, "--truth", tmp_path / "late.tum")[0]["pairs"] == 2
    np.savetxt(tmp_path / "poses.txt", read_trajectory(recording / "groundtruth.tum").poses[:, :3].reshape(-1, 12))
    _, again = pairs(recording, *QUICK, "--stride", 5, "--truth", tmp_path / "poses.txt")
    assert column(again, "rotation_deg") == pytest.approx(column(rows, "rotation_deg"), abs=1e-4)


@pytest.mark.parametrize(
    ("removed", "arguments", "message"),
    [
        ("", ["--solver", "ka_intra36"], "add --angle gyro or --angle truth"),
        ("", ["--solver", "inter56", "--pairs", "intra"], "inter56 cannot solve from the intra ACs"),
        ("", ["--truth", "a", "--truth", "b"], "--truth was given 2 times for 1"),
        ("", ["--min-motion", "5"], "no pair of views"),
        ("imu0", ["--angle", "gyro"], "gyro samples between them"),
        ("state_groundtruth_estimate0", [], "has no ground truth; give one with --truth"),
    ],
)
def test_a_mistake_is_named_and_leaves_earlier_rows(recording, tmp_path, capsys, removed, arguments, message):
    folder = shutil.copytree(recording / "mav0", tmp_path / "mav0", ignore=shutil.ignore_patterns(removed))
    (tmp_path / "rows.csv").write_text("earlier")
    assert main(["pairs", str(folder), "--out", str(tmp_path / "rows.csv"), *arguments]) == 2
    assert message in capsys.readouterr().err and (tmp_path / "rows.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "count", "rotation", "direction"), [("kitti_03", 98, 0.097, 2.428), ("euroc_mh01", 32, 0.092, 2.519)]
)
def test_real_excerpts_are_ahead_of_the_papers_rows(data, pairs, name, count, rotation, direction):
    figures, _ = pairs(data / name, *QUICK)
    assert (figures["pairs"], figures["failed"]) == (count, 0)
    assert figures["rotation_deg"] < rotation and figures["direction_deg"] < direction
