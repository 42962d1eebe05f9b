"""A ZED camera's factory file, SN*.conf, which describes its raw images at each resolution."""

from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.io.calibration.fields import read_lens
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.document import Section
from mcs_relpose_ros.io.text import naming

_SIZES = {
    "4K": (3840, 2160),
    "QHDPLUS": (3200, 1800),
    "2K": (2208, 1242),
    "FHD1200": (1920, 1200),
    "FHD": (1920, 1080),
    "HD": (1280, 720),
    "SVGA": (960, 600),
    "VGA": (672, 376),
}


def is_rig(document: Section) -> bool:
    return any(key.startswith("left_cam_") for key in document) and "stereo" in document


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    modes = {size: mode for mode, size in _SIZES.items() if f"left_cam_{mode}" in document}
    listing = ", ".join(f"{width}x{height}" for width, height in modes)
    size = next(iter(modes)) if len(modes) == 1 else hints.size(f" as one of {listing}")
    # The modes crop the sensor differently, so the one that a scaled image came from cannot be told.
    if size not in modes:
        raise InputError(
            f"has no calibration for {size[0]}x{size[1]}, only for {listing}; "
            "`mcs-relpose rig --image-size` can --save the one that the images were scaled from"
        )
    mode, stereo = modes[size], document.section("stereo")
    with naming("STEREO"):
        R = exp_so3([stereo.number(f"{axis}_{mode}") for axis in ("RX", "CV", "RZ")])
        # Only the oldest files have these for each resolution.
        y, z = (stereo.number(f"{key}_{mode}", stereo.number(key, 0)) for key in ("TY", "TZ"))
        T_right_left = make_pose(R, np.divide((-stereo.number("Baseline"), y, z), 1000))
    poses = {"left": np.eye(4), "right": inverse(T_right_left)}
    return Rig([_camera(document, side, mode, pose) for side, pose in poses.items()], body="camera")


def _camera(document: Section, side: str, mode: str, pose: np.ndarray) -> Camera:
    """Newer files have a finer distortion for all resolutions, which the SDK prefers. A fisheye has k1 to k4 alone."""
    lens = distortion = document.section(heading := f"{side.upper()}_CAM_{mode}")
    if f"{side}_disto" in document:
        distortion = document.section(f"{side.upper()}_DISTO")
    model = "equidistant" if "k4" in distortion and "p1" not in distortion else "pinhole"
    with naming(heading):
        intrinsics = {key: lens.require(key) for key in ("fx", "fy", "cx", "cy")}
        return Camera(model, *_SIZES[mode], *read_lens(Section(distortion | intrinsics), model), pose, side)
