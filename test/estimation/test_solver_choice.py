"""The paper's form of the estimate: one named solver, and no refinement."""

import numpy as np
import pytest
from pose_checks import assert_sound

from benchmarks.two_view_cases import CAR, INTRA, STEREO, motion, nees, observe, rotation_error, translation_error
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import estimate_relative_pose
from mcs_relpose_ros.geometry.poses import rotation_angle
from mcs_relpose_ros.solvers import NAMES


def case(seed, pairings=STEREO, **options):
    rng = np.random.default_rng(seed)
    T = motion(rng, (0.5, 1.5), (4, 10))
    return T, *observe(CAR, T, pairings, rng, **options)


def epipolar_residuals(pose, correspondences):
    centres = np.array([camera.T_body_camera[:3, 3] for camera in CAR.cameras])[correspondences.cameras]
    translations = centres[:, 0] @ pose.R.T + pose.t - centres[:, 1]
    normals = np.cross(correspondences.rays[:, 0] @ pose.R.T, correspondences.rays[:, 1])
    return np.abs(np.sum(normals * translations, axis=1)) / np.linalg.norm(translations, axis=1)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_each_solver_finds_the_pose_among_mismatches(name, refine):
    for seed in range(4):
        T, correspondences, true = case(seed, noise=0, outliers=0.3)
        angle = rotation_angle(T[:3, :3]) if name.startswith("ka_") else None
        options = {"solver": name, "refine": refine, "max_iterations": 40, "threshold": 0.1}
        pose = estimate_relative_pose(CAR, correspondences, angle, **options)
        assert_sound(pose)
        assert pose.solver == name and pose.inliers[true].all()
        assert rotation_error(pose, T) < 1e-3 and translation_error(pose, T) < 1e-3


def test_an_unrefined_pose_is_a_samples_root_and_its_covariance_admits_its_error():
    errors, scores = [], []
    for seed in range(20):
        T, correspondences, _ = case(seed, noise=0.05)
        raw, refined = (
            estimate_relative_pose(CAR, correspondences, refine=r, max_iterations=60) for r in (False, True)
        )
        assert_sound(raw)
        assert raw.iterations == 60 and raw.scale_sigma > 0.9 * refined.scale_sigma
        assert np.sort(epipolar_residuals(raw, correspondences))[1] < 1e-7
        errors.append([rotation_error(raw, T), rotation_error(refined, T)])
        scores.append(nees(raw, T))
    assert np.median(errors, axis=0)[0] > 5 * np.median(errors, axis=0)[1]
    assert np.median(scores) < 12


@pytest.mark.parametrize("refine", [True, False])
def test_a_named_solver_takes_only_its_own_kind_of_sample(refine):
    _, correspondences, _ = case(0, INTRA, noise=0.01)
    assert estimate_relative_pose(CAR, correspondences, solver="inter56", refine=refine) is None
    assert estimate_relative_pose(CAR, correspondences, solver="intra48", refine=refine, max_iterations=30)


def test_mismatches_alone_give_no_unrefined_pose():
    assert estimate_relative_pose(CAR, case(0, outliers=1)[1], refine=False, max_iterations=50) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "intra56"}, "unknown solver 'intra56'; the solvers are inter56"),
        ({"solver": "ka_intra44"}, "ka_intra44 needs the rotation angle"),
        ({"solver": "inter48", "pairs": "intra"}, "inter48 cannot solve from the intra ACs"),
    ],
)
def test_a_solver_that_cannot_serve_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate_relative_pose(CAR, case(0)[1], **options)
