"""What a ROS parameter file says to one node. It needs no ROS."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mcs_relpose_ros.errors import InputError


def sections(file: str) -> dict[str, dict[str, Any]]:
    """The parameters under each pattern of node names, such as `/**` or `/robot/mcs_relpose`."""

    def under(pattern: str, part: Any) -> Iterator[tuple[str, dict[str, Any]]]:
        for key, value in part.items() if isinstance(part, dict) else ():
            if key != "ros__parameters":
                yield from under(f"{pattern}/{str(key).strip('/')}", value)
            elif isinstance(value, dict):
                yield pattern, value

    try:
        return dict(under("", yaml.safe_load(Path(file).read_bytes())))
    except (OSError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"cannot read params_file {file}: {error}") from None


def reaches(pattern: str, node: str) -> bool:
    """Whether a section serves the node of this full name. `*` stands for one part of it, and `**` for any number."""
    parts = ({"*": r"/\w+", "**": r"(/\w+)*"}.get(part, "/" + re.escape(part)) for part in pattern.split("/")[1:])
    return re.fullmatch("".join(parts), node) is not None


def is_shared(pattern: str) -> bool:
    """Whether a section serves nodes of any name."""
    return pattern.endswith("*")
