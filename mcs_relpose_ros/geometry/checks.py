"""Turns a user's numbers into checked, read-only arrays."""

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import make_pose

ROTATION_TOLERANCE = 0.01
"""Admits a rotation matrix written with three decimals."""
MAX_OFFSET = 1000.0
"""Metres from the body frame to a sensor."""


def read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def finite_array(values: ArrayLike, what: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must consist of numbers") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{what} must have the shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite")
    return array


def checked_rotation(values: ArrayLike, what: str) -> np.ndarray:
    """The nearest exact rotation, since files round their entries."""
    R = finite_array(values, what, (3, 3))
    U, stretch, Vt = np.linalg.svd(R)
    error = np.abs(stretch - 1).max()
    if error > ROTATION_TOLERANCE:
        raise InputError(f"{what} is not a rotation: its rows are not orthonormal")
    if np.linalg.det(R) < 0:
        raise InputError(f"{what} is a reflection, not a rotation")
    # An exact rotation keeps its bits, so that a calibration survives being written and read back.
    return read_only(U @ Vt if error > 1e-13 else R)


def checked_pose(values: ArrayLike, what: str) -> np.ndarray:
    T = finite_array(values, what, (4, 4))
    if np.abs(T[3] - (0, 0, 0, 1)).max() > 1e-6:
        raise InputError(f"the last row of {what} must be 0 0 0 1; is the matrix transposed?")
    if np.abs(T[:3, 3]).max() > MAX_OFFSET:
        raise InputError(f"the translation of {what} exceeds the limit of {MAX_OFFSET:g} m; is it in metres?")
    return read_only(make_pose(checked_rotation(T[:3, :3], f"the upper left 3x3 of {what}"), T[:3, 3]))
