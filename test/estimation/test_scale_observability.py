import numpy as np
import pytest
from pose_checks import assert_sound

from benchmarks.two_view_cases import (
    AROUND,
    DEGENERATE,
    DRONE,
    INTER,
    INTRA,
    STEREO,
    SURROUND,
    direction_error,
    motion,
    observe,
    rotation_error,
)
from mcs_relpose_ros.estimation import estimate_relative_pose
from mcs_relpose_ros.geometry.poses import rotation_angle


def estimate(rig, pairings, T, rng, noise, with_angle):
    correspondences, _ = observe(rig, T, pairings, rng, noise, outliers=0.1 if noise else 0)
    pose = estimate_relative_pose(rig, correspondences, rotation_angle(T[:3, :3]) if with_angle else None)
    assert_sound(pose)
    return pose


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize(("noise", "with_angle", "trials"), [(0.2, False, 40), (0.2, True, 20), (0, False, 10)])
def test_degenerate_motion_is_flagged_and_keeps_rotation_and_direction(name, noise, with_angle, trials):
    rig, pairings, move = DEGENERATE[name]
    flagged = []
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        T = move(rng)
        pose = estimate(rig, pairings, T, rng, noise, with_angle)
        assert rotation_error(pose, T) < 0.06 and direction_error(pose, T) < 3
        relative_variance = pose.t @ pose.covariance[:3, :3] @ pose.t / (pose.t @ pose.t) ** 2
        flagged.append(not pose.scale_observable and relative_variance > 0.02)
    assert np.mean(flagged) >= 0.95


@pytest.mark.parametrize(("rig", "pairings"), [(DRONE, STEREO), (DRONE, INTRA), (DRONE, INTER), (SURROUND, AROUND)])
@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("degrees", [0, 2])
def test_standstill_and_pure_rotation_do_not_move_the_rig(rig, pairings, noise, degrees):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        T = motion(rng, (0, 0), (degrees, degrees))
        pose = estimate(rig, pairings, T, rng, noise, with_angle=seed % 2)
        assert rotation_error(pose, T) < 0.06
        # Across cameras alone, only the difference in parallax shows a shift along the baseline.
        assert np.linalg.norm(pose.t) < (0.025 if pairings is INTER else 0.006)
        assert degrees or not pose.scale_observable
