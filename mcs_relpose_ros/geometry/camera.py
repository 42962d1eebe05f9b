"""A calibrated camera and its place on the rig."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import _lens
from mcs_relpose_ros.geometry.checks import checked_pose, finite_array, read_only

MIN_SIDE, MAX_SIDE = 16, 8192
"""Limits of an image's width and height, in pixels."""
MAX_TIME_SHIFT, MAX_READOUT = 10.0, 0.2

# Each model's coefficients and how many of them may be given, in the order of `Model` in _lens.pxd.
MODELS = {
    "pinhole": (("k1", "k2", "p1", "p2", "k3", "d1", "d2", "d3"), (0, 4, 5, 8)),
    "equidistant": (("k1", "k2", "k3", "k4"), (4,)),
    "omni": (("xi", "k1", "k2", "p1", "p2"), (5,)),
    "double_sphere": (("xi", "alpha"), (2,)),
    "eucm": (("alpha", "beta"), (2,)),
}
_RESIZINGS = ("scaled", "cropped", "nominal")
_RANGES = {
    "omni": {"xi": (-0.999, 100.0)},
    "double_sphere": {"xi": (-0.999, 1.0), "alpha": (0.0, 1.0)},
    "eucm": {"alpha": (0.0, 1.0), "beta": (0.001, 1000.0)},
}
# The order in which `load_lens` reads them. d1 to d3 are the denominator, OpenCV's k4 to k6.
_SLOTS = ("xi", "alpha", "beta", "k1", "k2", "k3", "k4", "d1", "d2", "d3", "p1", "p2")


@dataclass(frozen=True, eq=False)
class Camera:
    """A central camera: x right, y down, z forward, and (0, 0) the centre of the top left pixel.

    `intrinsics` are (fx, fy, cx, cy). `distortion` depends on `model`:

    - `pinhole`: empty, or OpenCV's k1 k2 p1 p2 [k3 [k4 k5 k6]]
    - `equidistant`: k1 k2 k3 k4
    - `omni`: xi k1 k2 p1 p2
    - `double_sphere`: xi alpha
    - `eucm`: alpha beta
    """

    model: str
    width: int
    height: int
    intrinsics: tuple[float, ...]
    distortion: tuple[float, ...] = ()
    T_body_camera: np.ndarray = field(default_factory=lambda: np.eye(4))
    name: str = ""
    topic: str = ""
    time_shift: float = 0.0
    """Seconds: the middle row is exposed at the image's stamp plus this, on the rig's clock."""
    readout: float = 0.0
    """Seconds from the top row's exposure to the bottom row's. Zero for a global shutter."""
    resizing: str = "scaled"
    """How an image of another size relates to this one: it is `scaled` evenly; or `cropped` too, evenly at the top and
    the bottom; or this size is only `nominal`, and the intrinsics hold for one that is a few pixels off."""

    def __post_init__(self) -> None:
        if not isinstance(self.model, str) or self.model not in MODELS:
            raise InputError(f"unknown camera model {self.model!r}; the models are {', '.join(MODELS)}")
        if self.resizing not in _RESIZINGS:
            raise InputError(f"a camera's resizing is one of {', '.join(_RESIZINGS)}, not {self.resizing!r}")
        for side in ("width", "height"):
            object.__setattr__(self, side, _checked_side(getattr(self, side), side))
        object.__setattr__(self, "intrinsics", self._checked_intrinsics())
        object.__setattr__(self, "distortion", self._checked_distortion())
        object.__setattr__(self, "T_body_camera", checked_pose(self.T_body_camera, "T_body_camera"))
        for name, limit in ("time_shift", MAX_TIME_SHIFT), ("readout", MAX_READOUT):
            seconds = float(finite_array(getattr(self, name), f"a camera's {name}", ()))
            if abs(seconds) > limit:
                raise InputError(f"a camera's {name} is in seconds and at most {limit:g}, not {seconds:g}")
            object.__setattr__(self, name, seconds)

    def _checked_intrinsics(self) -> tuple[float, ...]:
        fx, fy, cx, cy = finite_array(self.intrinsics, "the intrinsics (fx, fy, cx, cy)", (4,)).tolist()
        if not (1 < fx < 1e6 and 1 < fy < 1e6):
            raise InputError(f"the focal lengths must be between 1 and 1e6 pixels, not {fx:g} and {fy:g}")
        # A cropped image may leave its principal point outside.
        if max(abs(cx), abs(cy)) > MAX_SIDE:
            raise InputError(f"the principal point ({cx:g}, {cy:g}) is far outside the image")
        return fx, fy, cx, cy

    def _checked_distortion(self) -> tuple[float, ...]:
        names, counts = MODELS[self.model]
        values = finite_array(self.distortion, "the distortion").ravel().tolist()
        if len(values) not in counts:
            allowed = " or ".join(map(str, counts))
            raise InputError(f"the {self.model} model takes {allowed} distortion coefficients, not {len(values)}")
        for name, value in zip(names, values, strict=False):
            low, high = _RANGES.get(self.model, {}).get(name, (-1e9, 1e9))
            if not low <= value <= high:
                raise InputError(f"{name} of the {self.model} model must be between {low:g} and {high:g}: {value:g}")
        return tuple(values)

    @cached_property
    def packed(self) -> np.ndarray:
        """The model as `load_lens` of _lens.pxd reads it."""
        named = {"beta": 1.0, **dict(zip(MODELS[self.model][0], self.distortion, strict=False))}
        coefficients = [named.get(slot, 0.0) for slot in _SLOTS]
        packed = np.array([list(MODELS).index(self.model), *self.intrinsics, *coefficients, 0.0])
        packed[-1] = _lens.one_to_one_radius(packed)
        return read_only(packed)

    def project(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Pixels (n, 2) of points (n, 3) in camera axes, and which lie where the model is one-to-one.

        The others get the pixel (-1, -1). A valid pixel may still be outside the image: see `contains`.
        """
        return _lens.project_points(self.packed, _rows(points, 3, "points"))

    def unproject(self, pixels: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Unit bearings (n, 3) of pixels (n, 2), and which pixels have one. The others get the optical axis."""
        return _lens.unproject_pixels(self.packed, _rows(pixels, 2, "pixels"))

    def jacobian(self, points: ArrayLike) -> np.ndarray:
        """Derivatives (n, 2, 3) of `project`; zero where it is not valid."""
        rows = _rows(points, 3, "points")
        jacobians = np.empty((len(rows), 2, 3))
        _lens.project_points(self.packed, rows, jacobians)
        return jacobians

    def contains(self, pixels: ArrayLike, margin: float = 0) -> np.ndarray:
        """Which pixels (n, 2) are at least `margin` inside the outermost pixel centres."""
        x, y = _rows(pixels, 2, "pixels").T
        return (x >= margin) & (y >= margin) & (x <= self.width - 1 - margin) & (y <= self.height - 1 - margin)


def _checked_side(value: float, what: str) -> int:
    side = float(finite_array(value, f"the image {what}", ()))
    if not (side.is_integer() and MIN_SIDE <= side <= MAX_SIDE):
        raise InputError(f"the image {what} must be a whole number from {MIN_SIDE} to {MAX_SIDE}, not {side:g}")
    return int(side)


def _rows(values: ArrayLike, columns: int, what: str) -> np.ndarray:
    array = np.ascontiguousarray(values, dtype=np.float64)
    if array.ndim != 2 or array.shape[1] != columns:
        raise InputError(f"{what} must have the shape (n, {columns}), not {array.shape}")
    return array
