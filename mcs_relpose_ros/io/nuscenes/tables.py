"""Finds the tables, and reads them row by row: the largest has over a gigabyte."""

import json
import logging
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.text import excerpt, naming, open_text, parse_number
from mcs_relpose_ros.io.trajectory import pose_from_quaternion

Parsed = TypeVar("Parsed")
logger = logging.getLogger(__name__)

_CHUNK = 1 << 20
"""Characters read at once. No row is longer."""
_BETWEEN_ROWS = re.compile(r"[\s,]*")
_LATEST = 9e15  # microseconds: the last that fit 64 bits as nanoseconds


def is_nuscenes(path: Path) -> bool:
    """Whether it is the dataset's folder, that of one version's tables, or a scene's name below either."""
    return bool(versions(path if os.path.exists(path) else path.parent))


def versions(folder: Path) -> list[Path]:
    """The folders of tables, such as v1.0-mini: this one, or those in it."""
    try:
        with os.scandir(folder) as entries:
            below = sorted(Path(entry) for entry in entries if entry.is_dir())
    except OSError:
        return []
    found = [path for path in (folder, *below) if os.path.isfile(path / "sample_data.json")]
    return found[:1] if folder in found else found


class Row:
    """One record. What is missing or of the wrong kind is an input error."""

    __slots__ = ("_values",)

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def get(self, key: str) -> Any:
        if key not in self._values:
            raise InputError(f"{key} is missing")
        return self._values[key]

    def text(self, key: str) -> str:
        if not isinstance(value := self.get(key), str):
            raise InputError(f"{key} must be a text, not {excerpt(value)}")
        return value

    def flag(self, key: str) -> bool:
        if (value := str(self.get(key)).lower()) not in ("true", "false", "1", "0"):
            raise InputError(f"{key} must be true or false, not {excerpt(self.get(key))}")
        return value in ("true", "1")

    def number(self, key: str) -> float:
        value = self.get(key)
        with naming(key):
            return parse_number(str(value))

    def numbers(self, key: str, *shape: int) -> np.ndarray:
        value = self.get(key)
        try:
            array = np.array(value, float).reshape(shape)
        except (TypeError, ValueError, OverflowError):
            array = np.array(math.nan)
        if not np.isfinite(array).all():
            raise InputError(f"{key} must be {math.prod(shape)} finite numbers, not {excerpt(value)}")
        return array

    def stamp(self, key: str) -> int:
        """In nanoseconds. Lyft's microseconds have fractions."""
        if not 0 <= (microseconds := self.number(key)) < _LATEST:
            raise InputError(f"{key} must be in microseconds, not {excerpt(self.get(key))}")
        return 1000 * int(microseconds) + round(1000 * (microseconds % 1))

    def pose(self) -> np.ndarray:
        w, x, y, z = self.numbers("rotation", 4).tolist()
        return pose_from_quaternion(self.numbers("translation", 3).tolist(), [x, y, z, w])


def read_rows(path: Path, parse: Callable[[Row], Parsed | None], skip_bad: bool = False) -> Iterator[Parsed]:
    """What `parse` makes of each record of a JSON list, unless that is None."""
    with naming(path), open_text(path) as file:
        for number, values in enumerate(_records(file), 1):
            try:
                if not isinstance(values, dict):
                    raise InputError(f"expected a record in braces, not {excerpt(values)}")
                parsed = parse(Row(values))
            except InputError as error:
                if not skip_bad:
                    raise InputError(f"record {number}: {error}") from None
                logger.warning("%s: left out record %d: %s", path, number, error)
            else:
                if parsed is not None:
                    yield parsed


def _records(file: TextIO) -> Iterator[Any]:
    decode, text = json.JSONDecoder().raw_decode, file.read(_CHUNK).lstrip("\ufeff \t\n")
    if not text.startswith("["):
        raise InputError(
            f"a table is a JSON list, but this starts with {excerpt(text)}" if text else "the file is empty"
        )
    at = 1
    while True:
        at = _BETWEEN_ROWS.match(text, at).end()  # type: ignore[union-attr]
        if text.startswith("]", at):
            if (text[at + 1 :] + file.read(_CHUNK)).strip(" \t\n\0\x1a"):
                raise InputError("there is more text after the end of the list")
            return
        try:
            values, at = decode(text, at)
        except (ValueError, RecursionError) as error:
            # The record may only be cut off by the end of the chunk.
            if len(text) - at > _CHUNK or not (more := file.read(_CHUNK)):
                if "]" not in text[at:]:
                    raise InputError("the file is cut off") from None
                place, problem = getattr(error, "pos", at), getattr(error, "msg", "too large a value")
                raise InputError(f"not valid JSON at {excerpt(text[place:])}: {problem}") from None
            text, at = text[at:] + more, 0
        else:
            yield values
