"""Files as people save them. Every text file is opened here, whatever its encoding and line ends."""

import codecs
import difflib
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from mcs_relpose_ros.errors import InputError

PathLike = str | os.PathLike[str]

MAX_LINE = 1 << 20
# What word processors and web pages put in place of spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2212\u201c\u201d\u2018\u2019", "  -\"\"''", "\ufeff\u200b\x1a")
_TYPOGRAPHY |= str.maketrans("\uff0e\uff0d\uff0b", ".-+")  # Full-width ones. Python reads such digits itself.
# A comment in another code page may decode to control characters, which YAML refuses.
_TYPOGRAPHY |= dict.fromkeys(range(0x80, 0xA0))


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source` in front of the input errors raised inside, and turn file system errors into such."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(f"{source}: ") else f"{source}: {error}") from None
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from None


def open_text(path: Path) -> TextIO:
    with path.open("rb") as file:
        head = file.read(4)
    encoding = "utf-8"
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        encoding = "utf-32"
    elif head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif 0 in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    # Keys and numbers are ASCII, so a legacy code page can only garble a comment.
    return path.open(encoding=encoding, errors="replace")


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a text file, one at a time and without their ends."""
    with open_text(path) as file:
        while line := file.readline(MAX_LINE):
            if len(line) == MAX_LINE or "\0" in line.rstrip("\0"):
                raise InputError("not a text file")
            yield (line if line.isascii() else line.translate(_TYPOGRAPHY)).rstrip("\n\0\x1a")


def write_whole(path: PathLike, text: str) -> None:
    """Replace `path` whole or not at all, even on a full disk."""
    target = Path(os.path.realpath(as_paths(path)[0]))
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    with naming(path):
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def parse_number(text: object) -> float:
    try:
        value = float(text) if isinstance(text, str) else math.nan
    except ValueError:
        hint = "; write decimals with a point and no thousands separator" if "," in str(text) else ""
        raise InputError(f"{excerpt(text)} is not a number{hint}") from None
    if not math.isfinite(value):
        raise InputError(f"{excerpt(text)} is not a finite number")
    return value


def excerpt(value: object) -> str:
    """A value as a message quotes it."""
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def suggest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The end of an error message that proposes the nearest known name, or nothing if none is near."""
    names = {candidate.lower(): candidate for candidate in known}
    near = difflib.get_close_matches(name.lower(), names, 1, cutoff) or [
        key for key in names if name and name.lower() in key
    ]
    return f"; did you mean {names[near[0]]}?" if near else ""


def how_to_install(package: str) -> str:
    """The command that works for this Python. A system's own refuses a plain `pip install`."""
    if sys.prefix != sys.base_prefix:
        return f"{sys.executable} -m pip install {package}"
    return f"PIP_BREAK_SYSTEM_PACKAGES=1 {sys.executable} -m pip install --user {package}"


def find(folder: Path, *names: str) -> Path:
    """`folder` joined with `names`, in the letter case that they have on disk if they exist."""
    for name in names:
        exact = folder / name
        if not exact.exists() and folder.is_dir():
            exact = next((entry for entry in folder.iterdir() if entry.name.lower() == name.lower()), exact)
        folder = exact
    return folder


def natural_order(name: object) -> list[int | str]:
    """A sort key that puts cam2 before cam10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(name).lower()))]


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
