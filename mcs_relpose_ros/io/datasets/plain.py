"""Images and videos as people save them: a folder or a video for each camera, or one for all."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.clock import unwrapped
from mcs_relpose_ros.io.dataset import Dataset, Frame
from mcs_relpose_ros.io.datasets.decoding import decode_frames, usual_size
from mcs_relpose_ros.io.datasets.options import Options
from mcs_relpose_ros.io.datasets.stamping import mended, numbered_images, stamps_of, timed_items
from mcs_relpose_ros.io.datasets.video import Video, is_video
from mcs_relpose_ros.io.fitting import fitted, half_of
from mcs_relpose_ros.io.images import Size, grey_of, read_image
from mcs_relpose_ros.io.ordering import in_camera_order, is_depth
from mcs_relpose_ros.io.pairing import Group, pair_up
from mcs_relpose_ros.io.text import find, naming, natural_order

logger = logging.getLogger(__name__)


class Series:
    """One camera's image files, in the terms of `Video`."""

    def __init__(self, files: dict[int, Path], rate: float | None) -> None:
        numbers = sorted(files)
        self._files = dict(zip(stamps_of(numbers, rate), map(files.__getitem__, numbers), strict=True))
        self.count = len(files)

    def __iter__(self) -> Iterator[tuple[int, Path]]:
        return iter(self._files.items())

    def size(self) -> Size | None:
        return usual_size(self._files.values(), read_image)


def sources(path: Path) -> dict[str, Path | dict[int, Path]]:
    """The videos and series of images in `path` and in the folders right below it, by name."""
    if not path.is_dir():
        return {path.stem: path} if is_video(path) else {}
    entries = sorted((entry for entry in path.iterdir() if not entry.name.startswith(".")), key=natural_order)
    found: dict[str, Path | dict[int, Path]] = {entry.name: entry for entry in entries if is_video(entry)}
    for folder in (path, *filter(Path.is_dir, entries)):
        inner = find(folder, "data") if folder != path and find(folder, "data").is_dir() else folder
        series = {key: files for key, files in numbered_images(inner.glob("*")).items() if len(files) > 1}
        for key, files in series.items():
            name = "" if folder == path else folder.name
            found[name if name and len(series) == 1 else f"{name}/{key}".strip("/") or "."] = files
    return {name: found[name] for name in sorted(found, key=natural_order) if not is_depth(name)}


class PlainDataset(Dataset):
    def __init__(self, path: Path, found: dict[str, Path | dict[int, Path]], options: Options) -> None:
        self._path, self._found, self._options = path, found, options
        if not options.calibration:
            raise InputError(f"{path}: images and videos have no calibration of their own; give one with --calibration")
        rig = options.load([], self._pair_size)
        with naming(path):
            self._streams = self._open([camera.name for camera in rig.cameras])
            self.rig = fitted(rig, [stream.size() for stream in self._streams])
        counts = [stream.count for stream in self._streams]
        self.frame_count = max(counts) or None
        if len(set(counts)) > 1:
            logger.warning("%s: the cameras have different numbers of images: %s", path, ", ".join(map(str, counts)))

    def __iter__(self) -> Iterator[Frame]:
        groups: Iterator[Group[Any]]
        if all(isinstance(stream, Series) for stream in self._streams):
            series = {f"camera {index}": list(stream) for index, stream in enumerate(self._streams)}
            times = mended({name: [stamp for stamp, _ in rows] for name, rows in series.items()}, {})
            streams = [timed_items(name, times[name], rows).items() for name, rows in series.items()]
            groups = map(unwrapped, pair_up(streams, self._options.tolerance))
        else:
            groups = pair_up(self._streams, self._options.tolerance)
        return decode_frames(self._path, self.rig, groups, _load, self._options.threads)

    def _open(self, cameras: list[str]) -> list[Video | Series]:
        names = list(self._found) if len(self._found) == 1 else in_camera_order(list(self._found), cameras)
        if not names:
            raise InputError(
                f"cannot tell which of {', '.join(self._found)} are the calibration's {', '.join(cameras)}; "
                "name them after the cameras, or left and right, or number them"
            )
        rate, chosen = self._options.rate, (self._found[name] for name in names)
        return [Video(source, rate) if isinstance(source, Path) else Series(source, rate) for source in chosen]

    def _pair_size(self) -> Size | None:
        with naming(self._path):
            streams = self._open(["left", "right"])
        size = streams[0].size()
        return half_of(size) if size and len(streams) == 1 else size


def _load(item: Path | np.ndarray) -> np.ndarray:
    return read_image(item) if isinstance(item, Path) else grey_of(item)
