"""Affine correspondences (ACs) between two views of a rig, in pixels and as rays."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import _lift
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.checks import finite_array


class Matches(NamedTuple):
    """ACs in pixels, in the order of the arguments of `Correspondences.from_pixels`."""

    camera1: np.ndarray
    """(n,) index of the camera that sees each AC in view 1."""
    camera2: np.ndarray
    x1: np.ndarray
    """(n, 2) pixels."""
    x2: np.ndarray
    A: np.ndarray
    """(n, 2, 2) d x2 / d x1."""

    @classmethod
    def concatenate(cls, parts: Iterable["Matches"]) -> "Matches":
        none = np.empty(0, np.int32), np.empty(0, np.int32), np.empty((0, 2)), np.empty((0, 2)), np.empty((0, 2, 2))
        return cls(*(np.concatenate(fields) for fields in zip(none, *parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Correspondences:
    """ACs in the body's axes, free of the camera models. The second axis of each array is the view."""

    cameras: np.ndarray
    """(n, 2) camera indices."""
    rays: np.ndarray
    """(n, 2, 3) unit bearings."""
    tangents: np.ndarray
    """(n, 2, 2, 3) derivatives of the bearing along the two coordinates of the patch that both views share."""
    pixel_angle: np.ndarray
    """(n,) radians per pixel."""

    def __post_init__(self) -> None:
        cameras = _indices(self.cameras)
        n = len(cameras)
        for name, shape in ("cameras", (n, 2)), ("rays", (n, 2, 3)), ("tangents", (n, 2, 2, 3)), ("pixel_angle", (n,)):
            try:
                array = cameras if name == "cameras" else np.ascontiguousarray(getattr(self, name), np.float64)
            except (TypeError, ValueError):
                raise InputError(f"{name} must consist of numbers") from None
            if array.shape != shape:
                raise InputError(f"{name} must have the shape {shape}, not {array.shape}")
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.cameras)

    @classmethod
    def from_pixels(
        cls, rig: Rig, camera1: ArrayLike, camera2: ArrayLike, x1: ArrayLike, x2: ArrayLike, A: ArrayLike
    ) -> "Correspondences":
        """Convert ACs measured in the images as the cameras took them, distortion included.

        `x1` and `x2` are (n, 2) pixels in views 1 and 2, and `A` is (n, 2, 2), d x2 / d x1. `camera1` and `camera2`
        say which camera sees them in each view: n indices, or one for all.
        """
        first = finite_array(x1, "x1")
        if first.ndim != 2 or first.shape[1] != 2:
            raise InputError(f"x1 must have the shape (n, 2), not {first.shape}")
        n = len(first)
        second, affine = finite_array(x2, "x2", (n, 2)), finite_array(A, "A", (n, 2, 2))
        cameras = np.empty((n, 2), np.int32)
        for view, given in enumerate([camera1, camera2]):
            indices = _indices(given)
            if indices.shape not in ((1,), (n,)):
                raise InputError(f"camera{view + 1} must be one index or {n}, not of shape {indices.shape}")
            cameras[:, view] = indices
        lenses = np.array([camera.packed for camera in rig.cameras])
        rotations = np.array([camera.T_body_camera[:3, :3] for camera in rig.cameras], order="C")
        return cls(cameras, *_lift.lift(lenses, rotations, cameras, first, second, affine))


def _indices(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iu" and array.size:
        raise InputError(f"camera indices must be integers, not {array.dtype}")
    return np.ascontiguousarray(array, np.int32)
