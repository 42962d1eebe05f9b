"""Settings from a YAML file, a ROS parameter file or the summary.json of an earlier run."""

from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.document import Section, read_document
from mcs_relpose_ros.io.text import PathLike, excerpt, naming, suggest
from mcs_relpose_ros.odometry.settings import Settings

SUMMARY_VERSION = 1
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def load_settings(path: PathLike) -> Settings:
    """Settings that the file does not name keep their defaults."""
    kinds = {entry.name: type(entry.default) for entry in fields(Settings)}
    with naming(path):
        section = _settings_in(read_document(Path(path)), kinds)
        values = {}
        for key in section:
            name = key.replace("-", "_").replace(" ", "_")
            if name not in kinds:
                raise InputError(f"unknown setting {key!r}" + (suggest(name, kinds) or f"; use {', '.join(kinds)}"))
            values[name] = _typed(section, key, kinds[name])
        return Settings(**values)


def _settings_in(document: Section, kinds: dict[str, type]) -> Section:
    if "format_version" in document:
        if document.number("format_version") != SUMMARY_VERSION:
            raise InputError(
                f"has the format version {document['format_version']}; this release reads {SUMMARY_VERSION}"
            )
        return document.section("settings")
    nodes = {name: part for name, part in document.items() if isinstance(part, Section) and "ros__parameters" in part}
    if not nodes:
        return document
    ours = [part for name, part in nodes.items() if len(nodes) == 1 or name.endswith(("*", "mcs_relpose"))]
    if not ours:
        raise InputError(f"has no section for the node mcs_relpose, only for {', '.join(nodes)}")
    given = {key: value for part in ours for key, value in part.section("ros__parameters").items()}
    # The node's own parameters, its topics and frames, mean nothing offline. A near miss is a typo, though.
    return Section({key: value for key, value in given.items() if get_close_matches(key, kinds, 1, 0.85)})


def _typed(section: Section, key: str, kind: type) -> Any:
    text = section.text(key).lower()
    if kind is bool:
        if text not in _BOOLEANS:
            raise InputError(f"{key} must be true or false, not {excerpt(text)}")
        return _BOOLEANS[text]
    if kind is str:
        return text
    number = section.number(key)
    return int(number) if kind is int and number.is_integer() else number
