"""Poses, camera models and the rig."""

from mcs_relpose_ros.geometry.camera import Camera
from mcs_relpose_ros.geometry.rig import Rig

__all__ = ["Camera", "Rig"]
