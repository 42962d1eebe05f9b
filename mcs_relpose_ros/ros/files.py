"""The files that parameters and services name."""

import os
import time
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from ament_index_python.packages import get_package_share_directory

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.text import naming


def resolve_paths(paths: Iterable[str]) -> list[str]:
    """Expand `~` and `package://NAME/...`, with which a parameter file can name a file that is installed beside it."""
    resolved = []
    for path in paths:
        if path.startswith("package://"):
            package, _, rest = path.removeprefix("package://").partition("/")
            try:
                path = os.path.join(get_package_share_directory(package), rest)
            except (KeyError, ValueError):
                raise InputError(f"{path}: no package {package} is installed") from None
        resolved.append(os.path.expanduser(path))
    return resolved


def resolve_path(path: str) -> Path:
    return Path(resolve_paths([path])[0]).absolute()


def check_writable(path: Path, parameter: str) -> None:
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{parameter} {path} cannot be written: check its folder and permissions")


def new_file(stem: str, suffix: str) -> Path:
    """A name in the node's folder under ROS_HOME that no file has yet."""
    folder = Path(os.environ.get("ROS_HOME") or "~/.ros", "mcs_relpose").expanduser()
    stem += time.strftime("_%Y%m%d_%H%M%S")
    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        names = (folder / f"{stem}{f'_{number}' if number > 1 else ''}{suffix}" for number in count(1))
        return next(name for name in names if not name.exists())
