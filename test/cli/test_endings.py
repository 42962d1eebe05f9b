"""How a run ends when its surroundings fail it."""

import errno
import io
import os
import signal
import sys
from dataclasses import replace

import pytest

from mcs_relpose_ros.cli import main
from mcs_relpose_ros.cli.signals import interruptible, uninterrupted
from mcs_relpose_ros.odometry import Odometry
from mcs_relpose_ros.simulation import RenderedSequence, flight, stereo_rig, write_euroc


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    write_euroc(RenderedSequence(stereo_rig(width=320, height=200), flight(0.5)), folder)
    (folder / "groundtruth.tum").unlink()
    (folder / "mav0/state_groundtruth_estimate0/data.csv").unlink()
    return str(folder)


def test_a_full_disk_leaves_no_half_summary(recording, tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert main(["run", recording, "--out", str(tmp_path)]) == 0
    monkeypatch.setattr(os, "fsync", full)
    assert main(["run", recording, "--out", str(tmp_path)]) == 2
    assert "summary.json: No space left" in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {"trajectory.tum", "frames.csv"}


def test_a_path_that_the_terminal_cannot_show(recording, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "ascii"))
    assert main(["run", recording, "--out", str(tmp_path / "Stra\N{LATIN SMALL LETTER SHARP S}e")]) == 0
    assert b"Stra\\xdfe" in shown.getvalue()


@pytest.mark.parametrize("lost", [range(0), range(4, 7), range(8, 11)])
def test_a_scale_that_is_lost_on_the_way_is_told_at_the_end(recording, tmp_path, monkeypatch, capsys, lost):
    process, frames = Odometry.process, iter(range(99))

    def losing(*arguments):
        estimate = process(*arguments)
        return replace(estimate, scale_source="unobserved") if next(frames) in lost else estimate

    monkeypatch.setattr(Odometry, "process", losing)
    assert main(["run", recording, "--out", str(tmp_path)]) == 0
    assert ("not in metres throughout: the scale was lost for 3 frames" in capsys.readouterr().err) == bool(lost)


def test_a_second_signal_waits_for_the_last_files():
    written = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        signal.raise_signal(signal.SIGTERM)
        written.append("summary")
    assert written


def test_a_hangup_stays_ignored_under_nohup():
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with interruptible():
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, previous)
