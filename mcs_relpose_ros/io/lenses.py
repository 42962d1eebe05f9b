"""The calibration tools' names and matrices for lenses, in the terms of `Camera`."""

import re
from collections.abc import Sequence

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.text import suggest

_RADIAL_TANGENTIAL = ("radtan", "radial_tangential", "plumb_bob", "rational_polynomial", "radtan8")
_EQUIDISTANT = ("equidistant", "equi", "fisheye", "kannala_brandt", "kb4")


def model_name(text: str) -> str:
    return re.sub(r"[-\s]+", "_", text.strip().lower())


def distortion_model(name: str, coefficients: Sequence[float]) -> tuple[str, tuple[float, ...]]:
    """Our model and distortion for a pinhole projection with the named distortion."""
    name, values = model_name(name), tuple(coefficients)
    if name in _EQUIDISTANT:
        return "equidistant", _without_padding(values, 4) or (0.0,) * 4
    if name in _RADIAL_TANGENTIAL:
        return "pinhole", _without_padding(values, 8)
    if name in ("", "none"):
        if any(values):
            raise InputError("there are distortion coefficients, but no distortion_model")
        return "pinhole", ()
    known = (*_RADIAL_TANGENTIAL, *_EQUIDISTANT)
    hint = suggest(name, known) or "; use radtan, plumb_bob, rational_polynomial, equidistant or none"
    raise InputError(f"the distortion model {name!r} is not supported{hint}")


def _without_padding(values: tuple[float, ...], count: int) -> tuple[float, ...]:
    """Drivers fill the list with zeros up to a length of their own."""
    return values if any(values[count:]) else values[:count]


def intrinsics_of(K: np.ndarray) -> tuple[float, ...]:
    if np.abs(K[2] - (0, 0, 1)).max() > 1e-6:
        raise InputError("the last row of the camera matrix must be 0 0 1; is the matrix transposed?")
    if abs(K[0, 1]) > 1e-3 * abs(K[0, 0]):
        raise InputError(f"the camera matrix has a skew of {K[0, 1]:g}, which is not supported; calibrate without")
    return K[0, 0], K[1, 1], K[0, 2], K[1, 2]


def projection_centre(P: np.ndarray) -> np.ndarray:
    """Where the camera of the 3x4 matrix P = K [I | -centre] is."""
    if not P.diagonal().all():
        raise InputError("the projection matrix has a zero on its diagonal")
    return -np.linalg.solve(np.triu(P[:, :3]), P[:, 3]) + 0.0
