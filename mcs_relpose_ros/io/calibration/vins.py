"""The configuration of VINS-Fusion, and the camodocal files that it names."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, ImuNoise, Rig
from mcs_relpose_ros.io.calibration.fields import read_lens, read_noise, read_pose, read_size, with_imu_pose
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.document import Section, read_document
from mcs_relpose_ros.io.text import find, naming

_USUAL_IMU_PERIOD = 0.005


def is_rig(document: Section) -> bool:
    return "cam0_calib" in document


def is_lens(document: Section) -> bool:
    return "projection_parameters" in document


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    if document.number("num_of_cam", 2) != 2:
        raise InputError("has one camera; give VINS-Fusion's configuration for a stereo pair")
    readout = document.number("rolling_shutter_tr", 0) if document.number("rolling_shutter", 1) else 0.0
    cameras = []
    for index in (0, 1):
        pose, file = read_pose(document, f"body_T_cam{index}"), find(path.parent, document.text(f"cam{index}_calib"))
        with naming(file):
            camera = _camera(read_document(file), pose, f"cam{index}")
        cameras.append(
            replace(camera, topic=document.text(f"image{index}_topic", ""), readout=readout, resizing="nominal")
        )
    if not document.number("imu", 1) and np.allclose(cameras[0].T_body_camera, np.eye(4)):
        return Rig(cameras, body="camera")
    shift, topic = document.number("td", 0), document.text("imu_topic", "")
    rig = Rig(cameras, body="imu", imu_time_shift=shift, imu_topic=topic, imu_noise=_noise(document))
    return with_imu_pose(rig, np.eye(4))


def _noise(document: Section) -> ImuNoise | None:
    """VINS's figures are for one sample, and are tuned rather than measured. So they may only raise our defaults."""
    given = read_noise(document, ("gyr_n", "gyr_w", "acc_n", "acc_w"))
    if given is None:
        return None
    defaults = asdict(ImuNoise())
    return ImuNoise(**{name: max(x * _USUAL_IMU_PERIOD**0.5, defaults[name]) for name, x in asdict(given).items()})


def _camera(document: Section, pose: np.ndarray, name: str) -> Camera:
    kind, projection = document.text("model_type").upper(), document.section("projection_parameters")
    size = read_size(document, "image_width", "image_height")

    def numbers(section: Section, keys: str) -> tuple[float, ...]:
        return tuple(map(section.number, keys.split()))

    if kind in ("PINHOLE", "PINHOLE_FULL"):
        values = Section({**projection, **document.section("distortion_parameters")})
        return Camera("pinhole", *size, *read_lens(values, "pinhole"), pose, name)
    if kind == "KANNALA_BRANDT":  # Its k1 is 1, and the others are numbered on from there.
        intrinsics, distortion = numbers(projection, "mu mv u0 v0"), numbers(projection, "k2 k3 k4 k5")
        return Camera("equidistant", *size, intrinsics, distortion, pose, name)
    if kind == "MEI":
        xi = document.section("mirror_parameters").number("xi")
        distortion = xi, *numbers(document.section("distortion_parameters"), "k1 k2 p1 p2")
        return Camera("omni", *size, numbers(projection, "gamma1 gamma2 u0 v0"), distortion, pose, name)
    raise InputError(f"the model {kind!r} is not supported; use PINHOLE, PINHOLE_FULL, MEI or KANNALA_BRANDT")
