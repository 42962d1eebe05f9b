"""Refuses a rig that cannot be right, and warns of one that is unlikely."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import inverse

logger = logging.getLogger(__name__)

MIN_BASELINE, MAX_BASELINE = 0.001, 20.0
"""Metres, for the two cameras that are farthest apart."""
_USUAL_BASELINES = (0.01, 5.0)
_USUAL_TIME_SHIFT = 0.2
_PARALLEL = np.cos(np.radians(30))


def checked_rig(rig: Rig, source: str) -> Rig:
    longest = rig.baselines.max()
    if len(rig) > 1 and longest < MIN_BASELINE:
        raise InputError(
            f"{source}: the baseline is zero ({longest:.2g} m), so there is no scale; "
            "the calibration must give the cameras' positions, in metres"
        )
    if longest > MAX_BASELINE:
        raise InputError(
            f"{source}: a baseline of {longest:.4g} m is beyond the limit of {MAX_BASELINE:g} m; "
            "is the calibration in millimetres instead of metres?"
        )
    for doubt in _doubts(rig):
        logger.warning("%s: %s", source, doubt)
    return rig


def warn_of_swapped_sides(rig: Rig, source: str) -> None:
    """For cameras whose names or topics differ in left and right. Those that look back have the vehicle's sides."""
    names = {f"{camera.name} {camera.topic}".lower(): camera for camera in rig.cameras}
    lefts, rights = (
        [camera for name, camera in names.items() if side in name and not re.search(f"{other}|rear|back", name)]
        for side, other in (("left", "right"), ("right", "left"))
    )
    if len(lefts) == len(rights) == 1 and (doubt := swapped_sides(lefts[0], rights[0])):
        logger.warning("%s: %s", source, doubt)


def swapped_sides(left: Camera, right: Camera) -> str:
    """A sentence if these are a stereo pair whose right camera is on the left."""
    T = inverse(left.T_body_camera) @ right.T_body_camera
    if T[2, 2] < _PARALLEL or -T[0, 3] <= np.linalg.norm(T[1:3, 3]):
        return ""
    return (
        f"the right camera is {-T[0, 3]:.3f} m to the left of the left one; "
        "is their transform the inverse of what the format wants, or were the cameras swapped?"
    )


def _doubts(rig: Rig) -> Iterator[str]:
    longest = rig.baselines.max()
    if len(rig) > 1 and not _USUAL_BASELINES[0] <= longest <= _USUAL_BASELINES[1]:
        yield f"a baseline of {longest:.3g} m is unusual; is the calibration in metres?"
    for i, j in np.argwhere(np.triu(rig.baselines < MIN_BASELINE, 1)):
        yield f"{rig.cameras[i].name} and {rig.cameras[j].name} are at the same place"
    if abs(rig.imu_time_shift) > _USUAL_TIME_SHIFT:
        yield f"an IMU time shift of {rig.imu_time_shift:g} s is unusual; is it in seconds?"
    for camera in rig.cameras:
        yield from (f"{camera.name}: {doubt}" for doubt in _lens_doubts(camera))


def _lens_doubts(camera: Camera) -> Iterator[str]:
    fx, fy, cx, cy = camera.intrinsics
    if max(abs(cx / camera.width - 0.5), abs(cy / camera.height - 0.5)) > 0.2:
        yield (
            f"the principal point ({cx:.0f}, {cy:.0f}) is far from the centre of the {camera.width}x{camera.height} "
            "image; was it calibrated at another resolution?"
        )
    if not 0.8 < fx / fy < 1.25:
        yield f"the focal lengths {fx:.0f} and {fy:.0f} differ by more than pixels usually do"
    steps = np.linspace(0.1, 0.9, 9)
    _, valid = camera.unproject([(x * camera.width, y * camera.height) for x in steps for y in steps])
    if valid.mean() < 0.5:
        yield f"the {camera.model} model has no ray for most of the image; is it the model that was calibrated?"
