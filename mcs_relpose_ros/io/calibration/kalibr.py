"""Kalibr's camchain and camchain-imucam files, also as OpenVINS and MSCKF rewrite them."""

import logging
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import inverse, rotation_angle
from mcs_relpose_ros.geometry.rig import MAX_CAMERAS
from mcs_relpose_ros.io.calibration.fields import read_noise, read_pose, warn_of_unused_intrinsics, with_imu_pose
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.document import Section
from mcs_relpose_ros.io.lenses import distortion_model, model_name
from mcs_relpose_ros.io.text import naming, natural_order, suggest

logger = logging.getLogger(__name__)

Poses = dict[str, np.ndarray]

_AGREEING_DEGREES, _CONTRADICTING_DEGREES = 3.0, 20.0
# Our model, and how many of the intrinsics come before fx.
_PROJECTIONS = {
    "pinhole": ("pinhole", 0),
    "omni": ("omni", 1),
    "mei": ("omni", 1),
    "ds": ("double_sphere", 2),
    "double_sphere": ("double_sphere", 2),
    "eucm": ("eucm", 2),
}


def _camera_names(document: Section) -> list[str]:
    return sorted((key for key in document if re.fullmatch(r"cam\d{1,9}", key)), key=natural_order)


def is_rig(document: Section) -> bool:
    return bool(_camera_names(document))


def is_imu(document: Section) -> bool:
    return not is_rig(document) and bool({"imu0", "update_rate", "gyroscope_noise_density"} & set(document))


def with_imu(rig: Rig, document: Section) -> Rig:
    imu = document.section("imu0") if "imu0" in document else document
    return replace(rig, imu_topic=imu.text("rostopic", rig.imu_topic), imu_noise=read_noise(imu) or rig.imu_noise)


def warn_of_intrinsics(document: Section, path: Path) -> None:
    """OpenVINS and Kalibr can calibrate an IMU's scales, misalignment and sensitivity to gravity."""
    imu = document.section("imu0") if "imu0" in document else document
    matrices = {name: imu.matrix(name, 3, 3) for name in ("Tw", "R_IMUtoGYRO", "Ta", "R_IMUtoACC", "Tg") if name in imu}
    for part in ("gyroscopes", "accelerometers"):
        if part in imu:
            section = imu.section(part)
            matrices |= {
                f"{part}.{name}": section.matrix(name, 3, 3) for name in ("M", "C_gyro_i", "A") if name in section
            }
    sizes = {name: np.abs(M - np.eye(3) * (not name.endswith(("Tg", ".A")))).max() for name, M in matrices.items()}
    warn_of_unused_intrinsics(sizes, path)


def read_rig(document: Section, path: Path, hints: Hints) -> Rig:
    names = _camera_names(document)
    if len(names) > MAX_CAMERAS:
        raise InputError(f"has {len(names)} cameras, more than the limit of {MAX_CAMERAS}")
    sections = {name: document.section(name) for name in names}
    placed, links = {}, {}
    for name, section in sections.items():
        with naming(name):
            if "t_cam_imu" in section:
                placed[name] = inverse(read_pose(section, "T_cam_imu"))
            elif "t_imu_cam" in section:
                placed[name] = read_pose(section, "T_imu_cam")
            if "t_cn_cnm1" in section:
                links[name] = read_pose(section, "T_cn_cnm1")
    has_imu = names[0] in placed
    poses = _reconcile(names, placed, links, path) if has_imu else {names[0]: np.eye(4)}
    for previous, name in pairwise(names):
        if name not in poses and name not in links:
            raise InputError(f"{name}: T_cn_cnm1 is missing, so the camera has no pose")
        if name not in poses:
            poses[name] = poses[previous] @ inverse(links[name])
    cameras = []
    with naming(names[0]):
        shift = sections[names[0]].number("timeshift_cam_imu", 0.0)
    for name, section in sections.items():
        with naming(name):
            camera = read_camera(section, poses[name], name)
            cameras.append(replace(camera, time_shift=section.number("timeshift_cam_imu", shift) - shift))
    if not has_imu:
        return Rig(cameras, body="camera")
    return with_imu_pose(Rig(cameras, body="imu", imu_time_shift=shift), np.eye(4))


def _reconcile(names: list[str], placed: Poses, links: Poses, path: Path) -> Poses:
    """The cameras' poses in the IMU frame, checked against the chain, which says the same a second time.

    Some projects store the camera's pose in the IMU frame under Kalibr's name for its inverse.
    """
    backwards = {name: inverse(pose) for name, pose in placed.items()}
    errors, backward_errors = _chain_errors(names, placed, links), _chain_errors(names, backwards, links)
    written_backwards = (
        bool(errors)
        and all(degrees > _CONTRADICTING_DEGREES for _, degrees in errors.values())
        and any(degrees < _AGREEING_DEGREES for _, degrees in backward_errors.values())
    )
    if written_backwards:
        text = "%s: the camera-IMU transforms contradict T_cn_cnm1, which their inverses fit; using the inverses"
        logger.warning(text, path)
        placed, errors = backwards, backward_errors
    differing = [f"{name} ({m:.3f} m, {d:.1f} degrees)" for name, (m, d) in errors.items() if m > 0.005 or d > 0.5]
    if differing:
        text = "%s: ignoring T_cn_cnm1, which differs from the camera-IMU transforms for %s"
        logger.warning(text, path, ", ".join(differing))
    return placed


def _chain_errors(names: list[str], poses: Poses, links: Poses) -> dict[str, tuple[float, float]]:
    """Metres and degrees by which each link of the chain misses."""
    errors = {}
    for previous, name in pairwise(names):
        if name in links and name in poses and previous in poses:
            error = links[name] @ inverse(poses[previous]) @ poses[name]
            errors[name] = float(np.linalg.norm(error[:3, 3])), np.degrees(rotation_angle(error[:3, :3]))
    return errors


def read_camera(section: Section, T_body_camera: np.ndarray, name: str) -> Camera:
    """One camera in Kalibr's terms, which EuRoC's sensor.yaml shares."""
    projection = model_name(section.text("camera_model"))
    if projection not in _PROJECTIONS:
        hint = suggest(projection, _PROJECTIONS) or "; use pinhole, omni, ds or eucm"
        raise InputError(f"the camera model {projection!r} is not supported{hint}")
    model, leading = _PROJECTIONS[projection]
    intrinsics = tuple(section.numbers("intrinsics", leading + 4))
    key = "distortion_coefficients" if "distortion_coefficients" in section else "distortion_coeffs"
    named = section.text("distortion_model", None if model in ("pinhole", "omni") else "none")
    needed = key in section or model_name(named) != "none"
    lens, distortion = distortion_model(named, section.numbers(key).tolist() if needed else ())
    if model == "pinhole":
        model = lens
    elif model == "omni" and lens == "pinhole":
        distortion = intrinsics[:1] + (distortion or (0.0,) * 4)
    elif lens == "pinhole" and not any(distortion):
        distortion = intrinsics[:leading]
    else:
        raise InputError(f"the {projection} model cannot have {named} distortion")
    width, height = section.numbers("resolution", 2)
    topic, readout = section.text("rostopic", ""), section.number("line_delay", 0.0) * (height - 1)
    return Camera(model, width, height, intrinsics[leading:], distortion, T_body_camera, name, topic, readout=readout)
