"""Entries that several calibration formats share."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import ImuNoise, Rig
from mcs_relpose_ros.geometry.checks import checked_pose
from mcs_relpose_ros.io.document import Section

logger = logging.getLogger(__name__)

_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_NEGLIGIBLE = 1e-4
_NOISE = tuple(entry.name for entry in fields(ImuNoise))


def read_pose(section: Section, key: str) -> np.ndarray:
    values = section.numbers(key, 16, 12)
    return checked_pose(np.append(values, (0, 0, 0, 1))[:16].reshape(4, 4), key)


def read_size(section: Section, width: str, height: str) -> tuple[int, int]:
    return round(section.number(width)), round(section.number(height))


def read_lens(section: Section, model: str, prefix: str = "") -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The intrinsics and distortion of a `pinhole` or an `equidistant` camera, from entries with OpenCV's names."""
    intrinsics = tuple(section.number(prefix + key) for key in ("fx", "fy", "cx", "cy"))
    if model == "equidistant":
        return intrinsics, tuple(section.number(prefix + key) for key in ("k1", "k2", "k3", "k4"))
    return intrinsics, _radial_tangential(section, prefix)


def _radial_tangential(section: Section, prefix: str) -> tuple[float, ...]:
    """Coefficients may be left off the end. One that is missing before another has been misspelt."""
    given = [index for index, key in enumerate(_COEFFICIENTS) if prefix + key in section]
    count = next(count for count in (0, 1, 2, 4, 5, 8) if count > max(given, default=-1))
    if count == 5 and not {2, 3} & set(given):
        given += [2, 3]  # A purely radial lens.
    for index, key in enumerate(_COEFFICIENTS):
        pattern = re.escape(prefix.lower()) + rf"{key[0]}+[-_. ]*[{key[1]}{'li' if key[1] == '1' else ''}]+_*"
        near = [name for name in section if re.fullmatch(pattern, name)]
        if prefix + key not in section and (near or (index < count and index not in given)):
            cause = (
                f"; is it misspelt as {near[0]}?" if near else ", though later coefficients are there; write 0 if it is"
            )
            raise InputError(f"{prefix}{key} is missing{cause}")
    return tuple(section.number(prefix + key, 0.0) for key in _COEFFICIENTS[: max(count, 5)])


def warn_of_unused_intrinsics(sizes: Mapping[str, float], path: Path) -> None:
    """`sizes` say how far each of an IMU's corrections is from none."""
    if names := [name for name, size in sizes.items() if size > _NEGLIGIBLE]:
        text = (
            "%s: the IMU's intrinsics (%s) are not used, and are up to %.2g %% from none; correct its samples with them"
        )
        logger.warning(text, path, ", ".join(names), 100 * max(sizes.values()))


def read_noise(section: Section, keys: Sequence[str] = _NOISE) -> ImuNoise | None:
    """`keys` are the format's names for the fields of `ImuNoise`. Of a figure for each axis the largest counts."""
    given = {name: section.numbers(key, 1, 3).max() for name, key in zip(_NOISE, keys, strict=True) if key in section}
    return ImuNoise(**given) if given else None


def with_imu_pose(rig: Rig, T_body_imu: np.ndarray | None) -> Rig:
    return rig if T_body_imu is None else replace(rig, R_body_imu=T_body_imu[:3, :3], imu_position=T_body_imu[:3, 3])
