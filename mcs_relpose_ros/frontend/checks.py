"""Images and masks must fit the rig."""

from collections.abc import Sequence

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig


def camera_name(rig: Rig, index: int) -> str:
    return rig.cameras[index].name or f"camera {index}"


def check_images(rig: Rig, images: Sequence[np.ndarray | None], what: str) -> None:
    if len(images) != len(rig):
        raise InputError(f"got {len(images)} {what}s for {len(rig)} cameras; give None for a camera without one")
    for index, (camera, image) in enumerate(zip(rig.cameras, images, strict=True)):
        if image is None:
            continue
        if not (isinstance(image, np.ndarray) and image.ndim == 2 and image.dtype == np.uint8):
            found = f"{image.dtype} of shape {image.shape}" if isinstance(image, np.ndarray) else type(image).__name__
            raise InputError(f"the {what} of {camera_name(rig, index)} must be a 2-D uint8 array, not {found}")
        if image.shape != (camera.height, camera.width):
            raise InputError(
                f"the {what} of {camera_name(rig, index)} is {image.shape[1]}x{image.shape[0]}, "
                f"but its calibration is for {camera.width}x{camera.height}"
            )
