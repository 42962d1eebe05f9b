"""Multi-camera odometry from two affine correspondences."""
