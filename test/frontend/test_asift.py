import numpy as np
import pytest

from benchmarks.two_view_cases import rotation_error, translation_error
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import Correspondences, estimate_relative_pose
from mcs_relpose_ros.frontend.asift import AsiftExtractor
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.io.dataset import Frame
from mcs_relpose_ros.simulation import Path, RenderedSequence, stereo_rig, surround_rig

RIG = stereo_rig(width=480, height=300)


@pytest.fixture(scope="module")
def sequence():
    """Its two frames are 1.4 m and 40 degrees apart, most of it roll."""
    twist = (1.0, 0.9, 0.3, 0.6, 0.0, -0.35)
    return RenderedSequence(RIG, Path.from_twists([0, 1.5], [twist, twist]), rate=1, gyro=None)


@pytest.fixture(scope="module")
def views(sequence):
    return [AsiftExtractor(RIG).describe(sequence.frame(index).images) for index in range(2)]


def pairings(matches):
    return set(zip(matches.camera1.tolist(), matches.camera2.tolist(), strict=True))


def test_a_wide_baseline_gives_the_metric_pose(sequence, views):
    matches = AsiftExtractor(RIG).match(*views)
    pose = estimate_relative_pose(RIG, Correspondences.from_pixels(RIG, *matches))
    T = inverse(sequence.pose(1)) @ sequence.pose(0)
    assert pairings(matches) == {(0, 0), (0, 1), (1, 0), (1, 1)}
    # An inlier's affine part agrees with the motion too.
    assert pose.inliers.sum() > 200 and pose.inliers.mean() > 0.75
    assert rotation_error(pose, T) < 0.1 and translation_error(pose, T) < 0.05


def test_pairs_and_missing_images_limit_the_pairings(views):
    assert pairings(AsiftExtractor(RIG, "intra").match(*views)) == {(0, 0), (1, 1)}
    assert pairings(AsiftExtractor(RIG, "inter").match(*views)) == {(0, 1), (1, 0)}
    assert pairings(AsiftExtractor(RIG).match(views[0], (views[1][0], None))) == {(0, 0), (1, 0)}


def test_cameras_that_do_not_overlap_are_not_matched(views):
    same_everywhere = (views[0][0],) * 4
    matches = AsiftExtractor(surround_rig(width=480, height=300)).match(same_everywhere, same_everywhere)
    assert pairings(matches) == {(i, i) for i in range(4)}


def test_a_mask_keeps_features_out(sequence, views):
    mask = np.zeros((300, 480), np.uint8)
    mask[:, 240:] = 1
    extractor = AsiftExtractor(RIG, masks=[mask, None])
    matches = extractor.match(extractor.describe([sequence.frame(0).images[0], None]), views[1])
    assert len(matches.x1) > 20 and matches.x1[:, 0].min() > 239


def test_blank_images_give_no_matches(views):
    extractor = AsiftExtractor(RIG)
    matches = extractor.match(views[0], extractor.describe([np.zeros((300, 480), np.uint8), None]))
    assert estimate_relative_pose(RIG, Correspondences.from_pixels(RIG, *matches)) is None


def test_bad_input_is_named():
    with pytest.raises(InputError, match="pairs"):
        AsiftExtractor(RIG, "both")
    with pytest.raises(InputError, match="40x30"):
        AsiftExtractor(RIG).describe([np.zeros((30, 40), np.uint8), None])


def test_real_frames_six_seconds_apart(data):
    dataset = open_dataset(data / "euroc_mh01")
    frames = [item for index, item in enumerate(i for i in dataset if isinstance(i, Frame)) if index in (0, 120)]
    extractor, truth = AsiftExtractor(dataset.rig), dataset.truth()
    matches = extractor.match(*(extractor.describe(frame.images) for frame in frames))
    pose = estimate_relative_pose(dataset.rig, Correspondences.from_pixels(dataset.rig, *matches))
    first, second = (truth.poses[np.abs(truth.stamps - frame.stamp).argmin()] for frame in frames)
    T = inverse(second) @ first
    assert rotation_error(pose, T) < 0.5 and np.linalg.norm(pose.t - T[:3, 3]) < 0.02
