import numpy as np


def assert_sound(pose):
    assert all(np.isfinite(value).all() for value in (pose.R, pose.t, pose.covariance, pose.scale_sigma))
    np.testing.assert_allclose(pose.R @ pose.R.T, np.eye(3), atol=1e-9)
    np.testing.assert_array_equal(pose.covariance, pose.covariance.T)
    np.linalg.cholesky(pose.covariance)
