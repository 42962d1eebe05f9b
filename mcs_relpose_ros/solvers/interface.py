"""The public face of the minimal solvers."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.checks import finite_array
from mcs_relpose_ros.solvers._arrays import solve_arrays
from mcs_relpose_ros.solvers.templates import FORMULATIONS

NAMES = tuple(FORMULATIONS)
_INTRA, _INTER = ((0, 0), (1, 1)), ((0, 1), (1, 0))


def solve(
    name: str, x1: ArrayLike, x2: ArrayLike, A: ArrayLike, Q: ArrayLike, s: ArrayLike, angle: float | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """All real relative poses of a two-camera rig that agree with two affine correspondences (ACs).

    Args:
        name: One of `NAMES`. For an `intra` solver, camera k sees AC k in both views. For an `inter` solver, AC 0 goes
            from camera 0 to camera 1, and AC 1 from camera 1 to camera 0.
        x1, x2: (2, 2) normalized image coordinates in views 1 and 2, a row per AC.
        A: (2, 2, 2) the derivative of x2 by x1, per AC.
        Q, s: (2, 3, 3) and (2, 3), per camera: X_rig = Q X_camera + s.
        angle: The rotation angle in radians, from 0 to pi. The `ka_` solvers need it; the others do not use it.

    Returns:
        R (n, 3, 3) and t (n, 3), with X_view2 = R X_view1 + t, in no particular order and not checked for positive
        depths. Degenerate input gives finite poses or none.

    Raises:
        InputError: For an unknown name, a wrong shape, a non-finite value, a Q that is no rotation, or a bad angle.
    """
    if name not in NAMES:
        raise InputError(f"unknown solver {name!r}; the solvers are {', '.join(NAMES)}")
    if angle is None and FORMULATIONS[name].known_angle:
        raise InputError(f"{name} needs the rotation angle")
    pairings = _INTER if "inter" in name else _INTRA
    return solve_arrays(NAMES.index(name), pairings, x1, x2, A, Q, s, _radians(angle), 0.0)


def _radians(angle: float | None) -> float:
    if angle is None:
        return 0.0
    if not isinstance(angle, float):
        angle = float(finite_array(angle, "angle", ()))
    if not 0 <= angle <= math.pi:
        raise InputError(f"angle must be finite and in radians, from 0 to pi, not {angle:g}")
    return angle
