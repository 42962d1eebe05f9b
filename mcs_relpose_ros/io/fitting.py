"""Fits a calibration to the images that come: scaled or cropped ones, and those that hold several cameras."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.io.images import Size, contrast, size_of

logger = logging.getLogger(__name__)

_LEAST_SCALING = 0.05
"""Sizes that differ by less are crops, as KITTI's are."""
_ASSUMPTIONS = {
    "scaled": "scaling the intrinsics, which is wrong if the image was cropped instead",
    "cropped": "taking it as cropped evenly at the top and the bottom, as this make of camera does",
    "nominal": "this format's size is only nominal, so taking the image's; check that the file is for this recording",
}


def fits(size: Size, camera: Camera) -> bool:
    """Whether `size` is the camera's, or an even scaling of it up to rounding."""
    across, down = size[0] / camera.width, size[1] / camera.height
    even = abs(across - down) * min(camera.width, camera.height) <= 1
    return across == down == 1 or (even and abs(across - 1) > _LEAST_SCALING)


def fitted(rig: Rig, sizes: Sequence[Size | None]) -> Rig:
    """The rig for images of these sizes: one for each camera, None where unknown, or one for all in a joined image."""
    if len(sizes) < len(rig):
        sizes = [sizes[0] and _part(sizes[0], rig)] * len(rig)
    return replace(rig, cameras=[_resized(camera, size) for camera, size in zip(rig.cameras, sizes, strict=True)])


def split(image: np.ndarray, rig: Rig) -> list[np.ndarray]:
    """The cameras' images out of one that has them side by side or stacked. `rig` has been `fitted` to it."""
    count, width, height = len(rig), rig.cameras[0].width, rig.cameras[0].height
    if size_of(image) not in ((count * width, height), (width, count * height)):
        raise InputError("the image is {}x{}, not {} of {}x{}".format(*size_of(image), count, width, height))
    return [np.ascontiguousarray(part) for part in np.split(image, count, axis=int(image.shape[0] == height))]


def half_of(size: Size) -> Size:
    """Of a stereo pair's joined image, for a calibration that has no size. Two that are side by side are wide."""
    width, height = size
    return (width // 2, height) if width > 1.9 * height else (width, height // 2)


def _part(size: Size, rig: Rig) -> Size:
    (width, height), count = size, len(rig)
    for part, rest in ((width // count, height), width % count), ((width, height // count), height % count):
        if not rest and all(_relation(part, camera) for camera in rig.cameras):
            return part
    raise InputError(
        f"{contrast(size, rig.cameras[0])}, so it does not hold {count} cameras side by side or stacked; "
        "give each camera's images, or a calibration of this size"
    )


def _relation(size: Size, camera: Camera) -> str:
    """Which kind of resizing gives `size`, or nothing."""
    across, down = size[0] / camera.width, size[1] / camera.height
    if fits(size, camera):
        return "scaled"
    if camera.resizing == "nominal" and max(abs(across - 1), abs(down - 1)) <= _LEAST_SCALING:
        return "nominal"
    # A camera may have been calibrated in its cropped mode, too.
    tallest = 1.25 if across == 1 else 1.12 * (across < 1 - _LEAST_SCALING)
    if camera.resizing == "cropped" and 0.8 < down / across < tallest:
        return "cropped"
    return ""


def _resized(camera: Camera, size: Size | None) -> Camera:
    if size is None:
        return camera
    relation, resizing = _relation(size, camera), "scaled" if camera.resizing == "nominal" else camera.resizing
    if not relation:
        raise InputError(
            f"{contrast(size, camera)}, and that is no even scaling; "
            "set the camera to the calibrated size, or calibrate it at this one"
        )
    intrinsics = camera.intrinsics
    if size != (camera.width, camera.height):
        logger.warning(f"%s; {_ASSUMPTIONS[relation]}", contrast(size, camera))
        if relation != "nominal":
            fx, fy, cx, cy = intrinsics
            across = size[0] / camera.width
            down = across if relation == "cropped" else size[1] / camera.height
            cut = (down * camera.height - size[1]) / 2
            # What scales is the distance from the image's corner, half a pixel outside the first pixel's centre.
            intrinsics = fx * across, fy * down, (cx + 0.5) * across - 0.5, (cy + 0.5) * down - 0.5 - cut
    return replace(camera, width=size[0], height=size[1], intrinsics=intrinsics, resizing=resizing)
