"""Finds the results of `stereoCalibrate` under the names that people give them. OpenCV itself fixes none."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.document import Section

# Names are compared in lower case, without what is not a letter or a digit.
_MATRIX = "(?:matrix|mat|mtx|mx|m)"
STEMS = {
    "camera matrix": f"k|cm|{_MATRIX}|(?:camera|cam|intrinsics?|k){_MATRIX}|intrinsics?",
    "distortion": "d|dc|(?:dist|distortion)(?:coeffs?|coefs?|coefficients?|params|parameters|vector|matrix|s)?",
    "rectification": f"r|(?:rect|rectification|rectify){_MATRIX}?",
    "projection": f"p|(?:proj|projection){_MATRIX}?",
    "size": "(?:image|img|frame)?(?:size|shape|resolution|dims?|dimensions)",
    "width": "(?:image|img|frame)?(?:size)?(?:width|w)",
    "height": "(?:image|img|frame)?(?:size)?(?:height|h)",
    "model": "(?:distortion|camera|lens)?model|fisheye|isfisheye",
    "rotation": f"om|(?:r|rot|rotation)(?:{_MATRIX}|vec|vector)?",
    "translation": f"(?:t|trans|translation)(?:{_MATRIX}|vec|vector)?",
    "unit": "(?:length|translation)?units?",
}
_GROUPS = "(?:stereo|extrinsics?|intrinsics?|relative|calibration|calib|params|parameters)*"
_SIDE = "(?:camera|cam)?(left|right|l|r|[0-2])(?:camera|cam)?"
_ENDING = "(?:lefttoright|l2r)?(fe|fisheye|mm|cm|meters|metres)?"
_PAIRS = (("left", "right"), ("l", "r"), ("0", "1"), ("1", "2"))


class Keys:
    """A file's entries, with nested ones under their whole path, such as `left.K`."""

    def __init__(self, document: Section) -> None:
        self.entries = Section(_flattened(document, ""))
        self._plain = {key: re.sub("[^a-z0-9]", "", key) for key in self.entries}

    def sided(self, role: str) -> dict[str, list[str]]:
        """The keys of one camera's `role`, by the word for the camera."""
        stem, found = f"(?:{STEMS[role]})", dict[str, list[str]]()
        pattern = f"{_GROUPS}(?:{stem}{_SIDE}|{_SIDE}{_GROUPS}{stem}){_ENDING}"
        for key, plain in self._plain.items():
            if match := re.fullmatch(pattern, plain):
                found.setdefault(match[1] or match[2], []).append(key)
        return found

    def pair(self, role: str, usual: str) -> tuple[str, str]:
        """The first and the second camera's keys. `usual` names them in a message."""
        found = self.sided(role)
        pairs = [pair for pair in _PAIRS if set(pair) <= set(found)]
        if not pairs:
            raise self._missing(f"each camera's {role}", usual)
        first, second = (
            self._only([key for pair in pairs for key in found[pair[side]]], role, usual) for side in (0, 1)
        )
        return first, second

    def shared(self, role: str) -> list[str]:
        pattern = f"{_GROUPS}(?:{STEMS[role]}){_GROUPS}{_ENDING}"
        return [key for key, plain in self._plain.items() if re.fullmatch(pattern, plain)]

    def one(self, role: str, usual: str) -> str:
        if not (keys := self.shared(role)):
            raise self._missing(f"the {role} between the cameras", usual)
        # A rotation may be there both as a matrix and as a vector.
        matrices = [key for key in keys if len(self.entries.numbers(key)) == 9]
        return self._only(matrices or keys, role, usual)

    def optional(self, role: str) -> str | None:
        """For both cameras, or else the first one's."""
        found = self.sided(role)
        return next(iter(self.shared(role) or [found[side][0] for side, _ in _PAIRS if side in found]), None)

    def is_matrix(self, keys: list[str]) -> bool:
        """Whether one of these is more than a number, such as a lens's `k1`."""
        return any(not isinstance(self.entries[key], str) for key in keys)

    def ending(self, key: str) -> str:
        """The lens or the unit that a key's name ends in."""
        found = re.search("(fe|fisheye|mm|cm|meters|metres)$", self._plain[key])
        return found[1] if found else ""

    def _only(self, keys: list[str], role: str, usual: str) -> str:
        if not all(np.array_equal(self.entries.numbers(key), self.entries.numbers(keys[0])) for key in keys):
            raise InputError(f"{' and '.join(dict.fromkeys(keys))} could each be the {role}; keep only {usual}")
        return keys[0]

    def _missing(self, what: str, usual: str) -> InputError:
        listing = ", ".join(list(self.entries)[:24])
        return InputError(
            f"lacks {what}, so it is only half of OpenCV's stereo calibration, in one file or two; "
            f"name it {usual} (its keys are {listing})"
        )


def _flattened(section: Section, path: str) -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        if isinstance(value, Section) and "data" not in value:
            yield from _flattened(value, f"{path}{key}.")
        else:
            yield path + key, value
