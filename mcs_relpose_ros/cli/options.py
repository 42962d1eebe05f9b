"""Command-line options made from the fields of `Settings`."""

import argparse
from dataclasses import fields, replace
from pathlib import Path

from mcs_relpose_ros.io.settings_file import load_settings
from mcs_relpose_ros.odometry.settings import Settings


def add_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("settings").add_argument
    add("--settings", metavar="FILE", type=Path, help="A YAML file or a run's summary.json. The options below win.")
    for entry in fields(Settings):
        kind = type(entry.default)
        flag = "--" + entry.name.removeprefix("use_").replace("_", "-")
        text = f"{entry.metadata['help']} (default: {entry.default})".replace("%", "%%")
        if kind is bool:
            add(flag, dest=entry.name, action=argparse.BooleanOptionalAction, help=text)
        elif kind is str:
            add(flag, dest=entry.name, type=str.lower, choices=entry.metadata.get("choices"), help=text)
        else:
            add(flag, dest=entry.name, type=kind, metavar="N" if kind is int else "X", help=text)


def settings_from(options: argparse.Namespace) -> Settings:
    given = {entry.name: value for entry in fields(Settings) if (value := getattr(options, entry.name)) is not None}
    return replace(load_settings(options.settings) if options.settings else Settings(), **given)
