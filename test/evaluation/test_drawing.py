import numpy as np

from mcs_relpose_ros.evaluation.drawing import INLIER, OUTLIER, draw_features
from mcs_relpose_ros.reporting.estimate import Features

NONE = Features(np.zeros((0, 2)), np.zeros((0, 2, 2)), np.zeros(0, bool))


def test_ellipses_follow_their_shapes_in_the_colour_of_their_kind():
    pixels, shapes = np.array([[80.0, 120], [220, 150]]), np.array([[[30.0, 0], [0, 10]], [[0, -8], [20, 0]]])
    picture = draw_features([np.zeros((240, 320), np.uint8)], [Features(pixels, shapes, np.array([True, False]))])
    for colour, centre, radii in ((INLIER, pixels[0], (30, 10)), (OUTLIER, pixels[1], (8, 20))):
        drawn = np.argwhere(np.abs(picture.astype(int) - colour).max(axis=2) < 70)[:, ::-1]
        assert np.allclose([drawn.min(axis=0), drawn.max(axis=0)], [centre - radii, centre + radii], atol=1)


def test_cameras_of_any_size_or_without_an_image_get_a_tile():
    picture = draw_features([np.full((1000, 2560), 50, np.uint8), None, np.full((600, 300), 90, np.uint8)], [NONE] * 3)
    assert picture.size >= 3 * 600 * 1280 * 3
    assert np.count_nonzero(picture[:, :, 0] == 90) > 0.95 * 600 * 300
    assert draw_features([None, None], [NONE] * 2).any()
