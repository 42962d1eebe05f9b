"""Describes what users can depend on. Each release's `interfaces.json` is this script's output at that commit.

To pin a release, run it with that release first on PYTHONPATH.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import json
import re
import typing
from pathlib import Path

import numpy as np

PACKAGES = ("cli", "estimation", "evaluation", "geometry", "io", "odometry", "simulation", "solvers")
REQUIRED = "required"
DOCUMENTED = {
    "errors": ["InputError"],
    "frontend.asift": ["AsiftExtractor"],
    "geometry.poses": ["exp_so3", "inverse", "make_pose"],
    "simulation.correspondences": ["corrupt", "random_matches"],
}


def module(name):
    return importlib.import_module(f"mcs_relpose_ros.{name}")


def _parameters(function):
    """Each one's name, kind and default. `...` stands for a default that is no plain value."""

    def default(value):
        if value is inspect.Parameter.empty:
            return REQUIRED
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "..."

    return [f"{p.name} {p.kind.name} {default(p.default)}" for p in inspect.signature(function).parameters.values()]


def _exported():
    names = {package: module(package).__all__ for package in PACKAGES} | DOCUMENTED
    return {f"{package}.{name}": getattr(module(package), name) for package in names for name in names[package]}


def python():
    """The signatures of what can be called, and the names of all else."""
    signatures, attributes = {}, []
    for name, value in _exported().items():
        attributes.append(name)
        if inspect.isroutine(value) or (inspect.isclass(value) and inspect.isfunction(value.__init__)):
            signatures[name] = _parameters(value)
        if inspect.isclass(value) and not issubclass(value, Exception):
            declared = [key for base in value.__mro__ for key in inspect.get_annotations(base)]
            for key in sorted(key for key in {*dir(value), *declared, *getattr(value, "_fields", ())} if key[0] != "_"):
                attributes.append(f"{name}.{key}")
                if inspect.isfunction(member := getattr(value, key, None)) or inspect.ismethod(member):
                    signatures[f"{name}.{key}"] = _parameters(member)
    return {"signatures": signatures, "attributes": attributes}


def options():
    found = {}
    for command in ("run", "rig", "evaluate"):
        module(f"cli.{command}").add_arguments(parser := argparse.ArgumentParser(add_help=False))
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                found[f"{command} {flag}"] = {"values": action.nargs, "required": action.required}
    return found


def parameters():
    """The settings, and the other parameters of the node and the player."""
    ros = module("ros.settings")
    found = {}
    for kind in (module("odometry").Settings, ros.RigSettings, ros.NodeSettings, ros.PlayerSettings):
        for entry in dataclasses.fields(kind):
            limits = {key: list(entry.metadata[key]) for key in ("choices", "range") if key in entry.metadata}
            found[entry.name] = {"default": repr(entry.default), **limits}
    return found


def _root():
    return Path(module("errors").__file__).parents[1]


def ros_names():
    """Topics, services, launch arguments, programs and ready configurations, from the sources, without ROS."""
    sources = [*_root().glob("mcs_relpose_ros/ros/*.py"), *_root().glob("launch/*.py")]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text()))]
    return {
        "strings": {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)},
        "programs": re.findall(r"(?m)^install_entry_point\((\S+)", (_root() / "CMakeLists.txt").read_text()),
        "files": sorted(path.name for folder in ("config", "launch") for path in (_root() / folder).glob("*.*")),
    }


def message():
    lines = (_root() / "msg/RelativePose.msg").read_text().splitlines()
    return [text for line in lines if (text := " ".join(line.partition("#")[0].split()))]


def values():
    hints = typing.get_type_hints(module("odometry").Estimate)
    return {name: list(typing.get_args(hints[name])) for name in ("status", "scale_source")}


def numbers(record, prefix=""):
    """All that a rig holds, by name: texts, and flat lists of numbers."""
    found = {}
    for name, value in ((entry.name, getattr(record, entry.name)) for entry in dataclasses.fields(record)):
        if name == "cameras":
            for index, camera in enumerate(value):
                found |= numbers(camera, f"cam{index}.")
        elif dataclasses.is_dataclass(value):
            found |= numbers(value, f"{name}.")
        elif value is not None:
            found[prefix + name] = value if isinstance(value, str) else np.ravel(value).tolist()
    return found


if __name__ == "__main__":
    names = ros_names()
    del names["strings"]
    surface = {**python(), "options": options(), "parameters": parameters(), **names}
    surface |= {"message": message(), "values": values(), "solvers": list(module("solvers").NAMES)}
    print(json.dumps(surface, indent=1))
