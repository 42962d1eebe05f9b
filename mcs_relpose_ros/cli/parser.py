"""The command line's grammar. Each command adds its own options."""

import argparse
from collections.abc import Sequence

from mcs_relpose_ros.cli import evaluate, map, pairs, rig, run
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.text import suggest

_COMMANDS = {"run": run, "rig": rig, "eval": evaluate, "pairs": pairs, "map": map}


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """The options, with the function to call on them as `command`."""
    parser = argparse.ArgumentParser(
        prog="mcs-relpose", description="Multi-camera odometry from two affine correspondences."
    )
    commands = parser.add_subparsers(dest="name", required=True, metavar="{" + ",".join(_COMMANDS) + "}")
    for name, module in _COMMANDS.items():
        # An abbreviation that works today would break when a later option shares its start.
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(command=module.execute)
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        flags = commands.choices[options.name].format_usage().replace("[", " ").split()
        known = [flag.rstrip("]") for flag in flags if flag.startswith("--")]
        hint = suggest(unknown[0].partition("=")[0], known) if unknown[0].startswith("-") else ""
        raise InputError(f"unknown argument {unknown[0]}{hint}")
    return options
