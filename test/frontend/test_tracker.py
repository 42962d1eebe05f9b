import numpy as np
import pytest

from mcs_relpose_ros.estimation import Correspondences
from mcs_relpose_ros.frontend._sightings import join
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.odometry.reckoning import Reckoning
from mcs_relpose_ros.simulation import RenderedSequence, flight, stereo_rig, surround_rig

FRAMES = 4


def mixed_rig():
    """A pinhole beside a fisheye of another size."""
    left, right = stereo_rig(0.2, 400, 260).cameras
    fisheye = Camera("equidistant", 480, 400, (220, 220, 240, 200), (0.01, 0, 0, 0), right.T_body_camera)
    return Rig([left, fisheye])


def track(rig, masks=None):
    """The ACs between the first frame and one a few later, the later one's sightings, and the true motion."""
    sequence = RenderedSequence(rig, flight(1, seed=1), exposure_change=0.7, seed=1)
    tracking = Reckoning(rig, Settings(), masks or [None] * len(rig)).tracking
    for index in range(FRAMES):
        tracking.step(index * 50_000_000, sequence.frame(index).images, np.zeros(len(rig)))
    window, axes = tracking.window, tracking.window.calibration.rotations.copy()
    acs = Correspondences(*join(window.keyframes[0].sightings, window.latest.sightings, axes, axes, 10**6, False))
    return acs, window.latest.sightings, inverse(sequence.pose(FRAMES - 1)) @ sequence.pose(0)


@pytest.mark.parametrize(
    ("rig", "overlap"), [(stereo_rig(0.2, 400, 260), 1), (mixed_rig(), 1), (surround_rig(320, 200), 0)]
)
def test_correspondences_obey_the_true_motion(rig, overlap):
    acs, _, T = track(rig)
    pairings = {tuple(pair) for pair in acs.cameras.tolist()}
    assert pairings == {(i, j) for i in range(len(rig)) for j in range(len(rig)) if i == j or overlap}

    centres = np.array([camera.T_body_camera[:3, 3] for camera in rig.cameras])[acs.cameras]
    baseline = centres[:, 0] @ T[:3, :3].T + T[:3, 3] - centres[:, 1]
    old, new = acs.rays[:, 0] @ T[:3, :3].T, acs.rays[:, 1]
    normal = np.cross(baseline, old)
    length = np.linalg.norm(normal, axis=1)
    assert np.median(np.abs((normal * new).sum(axis=1)) / length / acs.pixel_angle) < 0.1

    def affine_error(new_tangents):
        """The derivative of the epipolar constraint along the patch, in pixels per pixel."""
        turned = np.cross(baseline[:, None], acs.tangents[:, 0] @ T[:3, :3].T)
        slope = np.einsum("ni,nki->nk", normal, new_tangents) + np.einsum("nki,ni->nk", turned, new)
        return np.median(np.linalg.norm(slope, axis=1) / length / acs.pixel_angle)

    assert affine_error(acs.tangents[:, 1]) < 0.02
    assert affine_error(acs.tangents[:, 1]) < 0.5 * affine_error(acs.tangents[:, 0])


def test_features_spread_over_the_image_and_keep_out_of_masks():
    rig = stereo_rig(0.2, 400, 260)
    mask = np.full((260, 400), 255, np.uint8)
    mask[:, :200] = 0
    _, seen, _ = track(rig, [None, mask])
    counts = np.histogram2d(*seen.table["pixel"][seen.cameras == 0].T, bins=3, range=[(0, 400), (0, 260)])[0]
    assert np.count_nonzero(counts >= 3) >= 8
    assert np.count_nonzero(seen.cameras == 1) > 40
    assert seen.table["pixel"][seen.cameras == 1][:, 0].min() > 205
