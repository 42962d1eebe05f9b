"""Turns the tracking's steps into estimates: the poses, their covariances, the twist and the warnings."""
