"""Images to affine correspondences."""
