"""One seed of the field trials on real images. docs/benchmarks.md has the whole table."""

import math

import pytest

from benchmarks.field_trials import trial

# The largest ATE ratio on KITTI and on EuRoC, the most frames lost, and a word of the first warning.
# A ratio is about a sixth over the worst seed's in the manual.
FAULTS = {
    "every=8": (2.2, 1.15, 0, ""),
    "every=16": (1.5, 1.15, 0, ""),
    "gap=2.5": (1.45, 1.2, 0, ""),
    "blackout=2.5": (1.5, 1.2, 50, "lost"),
    "alternate": (2.5, 1.35, 0, ""),
    "late=1": (math.inf, math.inf, 0, "lags"),
    "swapped": (math.inf, math.inf, 0, "swapped"),
    "frozen": (2.4, 1.25, 0, "cam1 is frozen"),
    "static": (2.6, 1.25, 0, "cam1 sends noise"),
    "occluder=0.5": (1.6, 1.2, 0, ""),
    "occluder=0.7": (2.1, 1.45, 1, ""),
}
MISCALIBRATIONS = ("pitch=1", "yaw=0.3", "roll=1", "focal=1.5")


@pytest.fixture(scope="module", params=["euroc_mh01", "kitti_03"])
def recording(request, data):
    return data / request.param


def test_a_clean_run_is_silent_and_its_sigma_is_of_use(recording):
    outcome = trial(recording, "clean")
    assert not outcome.warnings
    assert math.sqrt(outcome.run.estimates[-1].pose_covariance[:3, :3].trace()) < 10 * outcome.ate_m


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_borne_or_named(recording, name):
    outcome, (*ratios, lost, word) = trial(recording, name), FAULTS[name]
    assert outcome.ratio < ratios["euroc" in recording.name] and outcome.lost <= lost and outcome.bold <= 0.02
    assert not word or word in outcome.warnings[0]


@pytest.mark.parametrize("name", MISCALIBRATIONS)
def test_a_calibration_is_mended_and_reported(recording, name):
    outcome = trial(recording, name)
    assert outcome.settled < 1.2 and outcome.scale == pytest.approx(1, abs=0.008) and outcome.bold <= 0.02
    assert len(outcome.warnings) == 1 and "calibration was off for cam1" in outcome.warnings[0]


def test_a_knock_is_noticed(data):
    outcome = trial(data / "kitti_03", "knock=0.5")
    assert outcome.ratio < 1.4 and "cam1 was knocked" in outcome.warnings[0]
