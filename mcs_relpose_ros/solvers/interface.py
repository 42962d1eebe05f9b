"""The public face of the minimal solvers."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.solvers._arrays import is_finite, is_rotation, solve_arrays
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
    x1, x2, A = _checked("x1", x1, (2, 2)), _checked("x2", x2, (2, 2)), _checked("A", A, (2, 2, 2))
    Q, s = _checked("Q", Q, (2, 3, 3)), _checked("s", s, (2, 3))
    for camera in range(2):
        if not is_rotation(Q, camera):
            raise InputError(f"Q[{camera}] is not a rotation matrix")
    radians = 0.0 if angle is None else float(_checked("angle", angle, ()))
    if not 0 <= radians <= math.pi:
        raise InputError(f"angle must be in radians, from 0 to pi, not {radians:g}")
    return solve_arrays(NAMES.index(name), _INTER if "inter" in name else _INTRA, x1, x2, A, Q, s, radians, 0.0)


def _checked(label: str, value: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{label} must have shape {shape}, but its rows differ in length") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{label} must hold real numbers, not {array.dtype}")
    if array.shape != shape:
        raise InputError(f"{label} must have shape {shape}, not {array.shape}")
    array = np.array(array, np.float64, order="C")
    if not is_finite(array.ravel()):
        raise InputError(f"{label} holds a value that is not finite")
    return array
