"""XML, INI and NumPy calibrations, read into the same sections as YAML and JSON."""

import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.document import MAX_DEPTH, Section, as_section, document_lines, parse_yaml
from mcs_relpose_ros.io.text import excerpt

_HEADING = re.compile(r"\[([^\[\],{]+)\]")
_LARGEST_ARRAY = 4096
"""Bytes. Larger ones are maps for undistorting, or the chessboard's corners."""


def read_calibration(path: Path) -> Section:
    with path.open("rb") as file:
        if file.read(4) == b"PK\x03\x04":
            return _npz(path)
    lines = document_lines(path)
    if any('"cameradata"' in line.lower() for line in lines):
        lines = _dumped_json("\n".join(lines)).split("\n")
    content = [(number, text) for number, line in enumerate(lines, 1) if (text := _uncommented(line))]
    if content and content[0][1].startswith("<"):
        return _xml("\n".join(lines).strip())
    return _ini(content) if content and _HEADING.fullmatch(content[0][1]) else parse_yaml(lines)


def _npz(path: Path) -> Section:
    document = Section()
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                if member.filename.endswith(".npy") and member.file_size <= _LARGEST_ARRAY:
                    with archive.open(member) as file:
                        document.add(member.filename.removesuffix(".npy"), _array(file))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"not a valid .npz: {error}") from None
    if document and all(re.fullmatch(r"arr_\d+", key) for key in document):
        raise InputError(
            "its arrays have no names; save them as in np.savez(file, M1=..., D1=..., M2=..., D2=..., R=..., T=...)"
        )
    return document


def _array(file: Any) -> Any:
    try:
        values = np.lib.format.read_array(file, allow_pickle=False)
    except (ValueError, MemoryError):
        return "a pickled or damaged array"
    return str(values.item()) if values.ndim == 0 else [str(value) for value in values.ravel().tolist()]


def _dumped_json(text: str) -> str:
    """The first calibration in the output of Luxonis's dump script: the user's, else the factory's."""
    end = 0
    while (start := text.find("{", end)) >= 0:
        try:
            found, end = json.JSONDecoder().raw_decode(text, start)
        except (ValueError, RecursionError):
            break
        if any(value for key, value in found.items() if key.lower() == "cameradata"):
            return text[start:end]
    return text


def _uncommented(line: str) -> str:
    return re.sub(r"(^|\s)[#;].*", "", line).strip()


def _xml(text: str) -> Section:
    """As OpenCV's FileStorage writes it."""
    if "<!DOCTYPE" in text.upper():
        raise InputError("a DOCTYPE is not allowed; only plain data is read")
    try:
        # The text has been decoded already, whatever its declaration says.
        root = ElementTree.fromstring(re.sub(r"(?i)^<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return as_section(_element(root, 0), "the file")


def _element(element: ElementTree.Element, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")
    if len(element) == 0:
        text = (element.text or "").strip()
        return text.split() if re.match(r"[-+.\d]\S*\s", text) else text.strip('"')
    if all(child.tag == "_" for child in element):
        return [_element(child, depth + 1) for child in element]
    section = Section()
    for child in element:
        section.add(child.tag, _element(child, depth + 1))
    return section


def _ini(content: list[tuple[int, str]]) -> Section:
    """Under each [heading], `name = value` as Stereolabs writes it, or a name above rows of numbers as ROS does."""
    blocks: list[tuple[str, list[tuple[int, str, Any]]]] = []
    for number, line in content:
        if heading := _HEADING.fullmatch(line):
            blocks.append((heading[1], []))
            continue
        entries = blocks[-1][1]
        if "=" in line:
            key, _, value = line.partition("=")
            entries.append((number, key, value.strip().strip('"')))
        elif line[0].isalpha():
            entries.append((number, " ".join(line.split()), []))
        elif entries and isinstance(entries[-1][2], list):
            entries[-1][2].extend(line.split())
        else:
            raise InputError(f"line {number}: {excerpt(line)} has no name")
    document = Section()
    for name, entries in blocks:
        section = document.setdefault(name.strip().lower(), Section())
        for number, key, value in entries:
            section.add(key, value, f"line {number}: ")
    return document
