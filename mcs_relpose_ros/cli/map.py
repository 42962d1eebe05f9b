"""Describe a map, plot it, or export its points."""

import argparse
import json
import math
import sys
from pathlib import Path

import numpy as np

from mcs_relpose_ros.cli.console import print_table
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation.plot import save_map_plot
from mcs_relpose_ros.io.text import naming
from mcs_relpose_ros.mapping.outline import Outline, outline_of
from mcs_relpose_ros.mapping.storage import VERSION, read_map

_PLOTTED = 50_000
_VERTEX = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="a map, or the folder that `run --mapping` wrote")
    add("--plot", metavar="FILE", type=Path, help="save a plot of the keyframes, loops and points (.png, .pdf or .svg)")
    add("--ply", metavar="FILE", type=Path, help="save the points, in the map's frame, as a binary PLY file")
    add("--json", action="store_true", help="print the description as JSON")


def execute(options: argparse.Namespace) -> None:
    path = options.file / "map.mcs" if options.file.is_dir() else options.file
    atlas = read_map(path, math.inf)
    for target in filter(None, (options.plot, options.ply)):
        with naming(target):
            if target.exists() and target.samefile(path):
                raise InputError("is the map itself; name another file")
    outline, nodes = outline_of(atlas, sys.maxsize), atlas.graph.nodes
    figures = {
        "format_version": VERSION,
        "megabytes": round(path.stat().st_size / 1e6, 3),
        "memory_megabytes": round(atlas.size / 1e6, 3),
        "cameras": len(atlas.rig),
        "body": atlas.rig.body,
        "keyframes": len(outline.poses),
        "places": len(atlas.places),
        "points": len(outline.points),
        "loops": len(outline.loops),
        "pieces": len(np.unique(atlas.pieces()[nodes["depth"] > 0])),
        "metric": bool(nodes["size_sigma"].any()),
        "level": atlas.graph.level,
        "extent_m": np.ptp(outline.poses[:, :3, 3], axis=0).round(2).tolist() if len(outline.poses) else [0.0] * 3,
    }
    if options.json:
        print(json.dumps(figures, indent=2))
    else:
        print_table([[name, json.dumps(value).strip('"')] for name, value in figures.items()])
    if options.ply:
        _save_ply(options.ply, outline)
    if options.plot:
        points = outline.points[:: len(outline.points) // _PLOTTED + 1]
        save_map_plot(options.plot, points, outline.poses[:, :3, 3], outline.loops)


def _save_ply(path: Path, outline: Outline) -> None:
    vertices = np.empty(len(outline.points), _VERTEX)
    vertices["position"], vertices["colour"] = outline.points, outline.greys[:, None]
    fields = [*(f"float {axis}" for axis in "xyz"), *(f"uchar {colour}" for colour in ("red", "green", "blue"))]
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
    with naming(path):
        header = "\n".join([*lines, *(f"property {field}" for field in fields), "end_header", ""])
        path.write_bytes(header.encode() + vertices.tobytes())
