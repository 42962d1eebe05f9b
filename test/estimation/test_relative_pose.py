import numpy as np
import pytest
from pose_checks import assert_sound

from benchmarks.two_view_cases import (
    AROUND,
    CAR,
    DRONE,
    INTRA,
    OBSERVABLE,
    STEREO,
    SURROUND,
    direction_error,
    motion,
    nees,
    observe,
    rotation_error,
    translation_error,
)
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import Correspondences, Matches, estimate_relative_pose
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose, rotation_angle
from mcs_relpose_ros.simulation.correspondences import corrupt, random_matches

SLOW, FAST, WIDE = "11 cm stereo, 3-10 cm", "54 cm stereo, 0.3-1.5 m", "54 cm stereo, 15-35 deg"


def case(regime, seed, **options):
    rig, pairings, move = OBSERVABLE[regime]
    rng = np.random.default_rng(seed)
    T = move(rng)
    return rig, T, *observe(rig, T, pairings, rng, **options)


def fields(correspondences):
    return {name: value.copy() for name, value in vars(correspondences).items()}


@pytest.mark.parametrize("regime", OBSERVABLE)
@pytest.mark.parametrize("with_angle", [False, True])
def test_exact_input_gives_the_exact_pose(regime, with_angle):
    for seed in range(8):
        rig, T, correspondences, _ = case(regime, seed, noise=0, outliers=0)
        pose = estimate_relative_pose(rig, correspondences, rotation_angle(T[:3, :3]) if with_angle else None)
        assert rotation_error(pose, T) < 1e-6 and translation_error(pose, T) < 1e-6
        assert pose.inliers.all() and pose.scale_observable
        assert pose.solver in (("ka_inter36", "ka_intra36") if with_angle else ("inter48", "intra48"))


@pytest.mark.parametrize("regime", OBSERVABLE)
def test_noisy_input_gives_a_pose_within_its_covariance(regime):
    scores, observable = [], []
    for seed in range(40):
        rig, T, correspondences, true = case(regime, seed)
        pose = estimate_relative_pose(rig, correspondences, seed=seed)
        assert_sound(pose)
        assert rotation_error(pose, T) < 0.06
        assert pose.inliers[true].mean() > 0.97 and pose.inliers[~true].mean() < 0.15
        scores.append(nees(pose, T))
        observable.append(pose.scale_observable)
    assert 3 < np.mean(scores) < 12
    assert np.mean(observable) >= 0.95


def test_a_few_millimetres_of_motion():
    errors = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        T = motion(rng, (0.005, 0.01), (0.1, 0.3))
        pose = estimate_relative_pose(DRONE, observe(DRONE, T, STEREO, rng, count=600)[0], max_rotation=0.3)
        errors.append((rotation_error(pose, T), direction_error(pose, T)))
    assert (np.percentile(errors, 90, axis=0) < (0.025, 10)).all()


def test_most_matches_may_be_wrong():
    for seed in range(10):
        rig, T, correspondences, _ = case(WIDE, seed, outliers=0.8)
        assert rotation_error(estimate_relative_pose(rig, correspondences), T) < 0.15


def test_a_dozen_correspondences_suffice():
    for seed in range(10):
        rig, T, correspondences, _ = case(WIDE, seed, noise=0.05, outliers=0, count=12)
        assert rotation_error(estimate_relative_pose(rig, correspondences), T) < 0.3


@pytest.mark.parametrize(("rig", "world", "lorry"), [(SURROUND, AROUND[1:], AROUND[:1]), (CAR, STEREO, STEREO)])
def test_the_static_world_beats_a_lorry(rig, world, lorry):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        T = motion(rng, (0.5, 1), (2, 4))
        static = random_matches(rig, T, world, 360 // len(world), rng, (4, 40))
        moving = random_matches(rig, T @ motion(rng, (0.5, 1), (1, 2)), lorry, 180 // len(lorry), rng, (4, 4.5))
        matches, _ = corrupt(rig, Matches.concatenate([static, moving]), rng, 0.2, 0.03)
        assert rotation_error(estimate_relative_pose(rig, Correspondences.from_pixels(rig, *matches)), T) < 0.05


def test_the_affine_part_exposes_a_mismatch_on_its_epipolar_line():
    rng = np.random.default_rng(0)
    T = make_pose(exp_so3((0, 0.02, 0)), (0.5, 0.3, 0))
    matches = random_matches(CAR, T, STEREO, 50, rng)
    matches.A[:5] = matches.A[:5] @ [[0, -1], [1, 0]]
    pose = estimate_relative_pose(CAR, Correspondences.from_pixels(CAR, *matches))
    assert not pose.inliers[:5].any() and pose.inliers[5:].all()


@pytest.mark.parametrize("pairs", ["intra", "inter"])
def test_pairs_restricts_the_samples_and_the_inliers(pairs):
    rig, _, correspondences, _ = case(FAST, 0)
    pose = estimate_relative_pose(rig, correspondences, pairs=pairs)
    used = (correspondences.cameras[:, 0] == correspondences.cameras[:, 1]) == (pairs == "intra")
    assert pose.solver == pairs + "48"
    assert pose.inliers[used].mean() > 0.8 and not pose.inliers[~used].any()


def test_a_camera_missing_from_one_view_still_gives_the_scale():
    rng = np.random.default_rng(0)
    T = make_pose(exp_so3((0, 0.02, 0)), (0, 0.1, -1))
    pose = estimate_relative_pose(CAR, observe(CAR, T, [(0, 0), (1, 0)], rng)[0])
    assert pose.scale_observable and translation_error(pose, T) < 0.03


def test_a_precise_angle_narrows_the_rotation_and_a_wrong_one_is_overruled():
    rig, T, correspondences, _ = case(FAST, 1)
    angle = rotation_angle(T[:3, :3])
    free = estimate_relative_pose(rig, correspondences)
    aided = estimate_relative_pose(rig, correspondences, angle, angle_sigma=1e-5)
    assert abs(rotation_angle(aided.R) - angle) < 1e-5
    assert np.trace(aided.covariance[3:, 3:]) < np.trace(free.covariance[3:, 3:])
    misled = estimate_relative_pose(rig, correspondences, angle + 0.01, angle_sigma=2e-4)
    assert rotation_error(misled, T) < 0.02


def test_the_seed_fixes_the_result_and_sampling_adapts():
    rig, _, correspondences, _ = case(SLOW, 2)
    first, second = (estimate_relative_pose(rig, correspondences, seed=7) for _ in range(2))
    np.testing.assert_equal(vars(first), vars(second))
    surer = estimate_relative_pose(rig, correspondences, seed=7, confidence=1 - 1e-9)
    assert first.iterations < surer.iterations < 50
    assert estimate_relative_pose(rig, correspondences, confidence=1, max_iterations=20).iterations == 20


def test_none_without_a_sample_or_a_fit():
    rng = np.random.default_rng(0)
    T = motion(rng, (0.5, 1), (1, 3))
    assert estimate_relative_pose(CAR, Correspondences.from_pixels(CAR, *Matches.concatenate([]))) is None
    assert estimate_relative_pose(CAR, observe(CAR, T, [(0, 0)], rng)[0]) is None
    assert estimate_relative_pose(CAR, observe(CAR, T, INTRA, rng)[0], pairs="inter") is None
    assert estimate_relative_pose(CAR, observe(CAR, T, STEREO, rng, outliers=0, count=4)[0]) is None
    for count in 40, 400:
        assert estimate_relative_pose(CAR, observe(CAR, T, STEREO, rng, outliers=1, count=count)[0]) is None


def test_repeated_or_flat_correspondences_give_a_sound_pose_or_none():
    rig, _, correspondences, _ = case(SLOW, 0)
    arrays = fields(correspondences)
    repeated = {name: np.repeat(value[::50], 50, axis=0) for name, value in arrays.items()}
    for odd in repeated, {**arrays, "tangents": 0 * arrays["tangents"]}:
        for angle in None, 0.0, np.pi:
            pose = estimate_relative_pose(rig, Correspondences(**odd), angle, max_iterations=30)
            if pose is not None:
                assert_sound(pose)


@pytest.mark.parametrize(
    "option",
    [
        {"angle": -0.1},
        {"angle": 45.0},
        {"angle_sigma": np.nan},
        {"threshold": 0},
        {"threshold": "1"},
        {"pairs": "both"},
        {"max_rotation": -1},
        {"confidence": 99},
        {"max_iterations": 0},
        {"seed": -1},
    ],
)
def test_a_bad_option_is_named(option):
    rig, _, correspondences, _ = case(SLOW, 0, count=20)
    with pytest.raises(InputError, match=next(iter(option))):
        estimate_relative_pose(rig, correspondences, **option)


@pytest.mark.parametrize(
    ("name", "value"), [("cameras", 2), ("cameras", -1), ("rays", np.nan), ("tangents", np.inf), ("pixel_angle", 0)]
)
def test_a_bad_correspondence_is_named(name, value):
    rig, _, correspondences, _ = case(SLOW, 0, count=20)
    arrays = fields(correspondences)
    arrays[name][3] = value
    with pytest.raises(InputError, match="correspondence 3"):
        estimate_relative_pose(rig, Correspondences(**arrays))
