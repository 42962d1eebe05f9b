"""ROS parameters from the settings dataclasses."""

import logging
import sys
from collections.abc import Iterable
from dataclasses import Field, fields
from itertools import pairwise
from typing import Any, TypeVar, get_args

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.text import suggest
from mcs_relpose_ros.ros.parameter_file import is_shared, sections
from mcs_relpose_ros.ros.settings import limits_of

_log = logging.getLogger(__name__)
_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_SettingsT = TypeVar("_SettingsT")


class ConfiguredNode(Node):
    """A node whose parameters are the fields of dataclasses: described, validated and read-only."""

    def __init__(self, name: str, known: Iterable[Any]) -> None:
        """`known` are the dataclasses whose fields a parameter file may name."""
        # Declaring whatever was given is the only public way to see names that are mistyped.
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        names = [entry.name for kind in known for entry in fields(kind)]
        for given in self.get_parameters_by_prefix(""):
            if given in names or given.startswith(_OWNED_BY_ROS):
                continue
            hint = suggest(given, [*names, "use_sim_time"], cutoff=0.7)
            if hint and given.partition(".")[0] not in _shared_names():
                raise InputError(f"unknown parameter {given}{hint}")
            _log.warning(f"ignoring the unknown parameter {given}{hint}")

    def declare(self, kind: type[_SettingsT]) -> _SettingsT:
        values = {}
        for entry in fields(kind):  # type: ignore[arg-type]
            if self.has_parameter(entry.name):
                self.undeclare_parameter(entry.name)
            default = None if entry.default == () else entry.default  # ROS has no empty list of unknown type.
            value = self.declare_parameter(entry.name, default, _descriptor(entry)).value
            if value is not None:
                values[entry.name] = _coerce(entry, value)
        return kind(**values)


def _shared_names() -> set[str]:
    """The names in the `/**` sections of this process's parameter files. They may be meant for other nodes."""
    files = [file for option, file in pairwise(sys.argv) if option == "--params-file"]
    parts = [part for file in files for pattern, part in sections(file).items() if is_shared(pattern)]
    return {str(name).partition(".")[0] for part in parts for name in part}


def _descriptor(entry: Field) -> ParameterDescriptor:
    # Dynamic typing lets 1 stand for 1.0 and one path for a list. The dataclass then checks type and limits.
    return ParameterDescriptor(
        description=entry.metadata["help"], additional_constraints=limits_of(entry), read_only=True, dynamic_typing=True
    )


def _coerce(entry: Field, value: Any) -> Any:
    """Accept the ways in which people write a value. A list may be one string with commas."""
    if isinstance(value, bool) and "yes" in entry.metadata.get("choices", ()):  # YAML reads a bare yes as true.
        return "yes" if value else "no"
    if isinstance(value, str):
        value = value.strip().lower() if "choices" in entry.metadata else value.strip()
    if entry.default != ():
        return value
    kind = get_args(entry.type)[0]
    try:
        items = (value.split(",") if value else []) if isinstance(value, str) else list(value)
        return tuple(item.strip() if kind is str else kind(item) for item in items)
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"setting {entry.name} must be a list of {kind.__name__}, not {value!r}") from None
