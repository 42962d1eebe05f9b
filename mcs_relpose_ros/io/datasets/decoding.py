"""Turns a recording's files or messages into frames. An image that cannot be read costs only itself."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io.dataset import Frame
from mcs_relpose_ros.io.fitting import split
from mcs_relpose_ros.io.images import Size, VideoError, check_size, size_of
from mcs_relpose_ros.io.pairing import Group
from mcs_relpose_ros.io.table import format_seconds
from mcs_relpose_ros.io.tone import ToneMap

Item = TypeVar("Item")
Load = Callable[[Item], np.ndarray]
"""Gives grey pixels of 8 or 16 bits, from any thread."""
Loaded = Group[np.ndarray | InputError]
logger = logging.getLogger(__name__)

_TRIES = 10
_FRAMES_AHEAD, _MAX_WORKERS = 8, 8


def usual_size(items: Iterable[Item], load: Load[Item]) -> Size | None:
    """Of a camera's first images. Two must agree, as a driver's very first may be odd."""
    sizes: Counter[Size] = Counter()
    for item in islice(items, _TRIES):
        try:
            sizes[size := size_of(load(item))] += 1
        except VideoError:
            raise
        except InputError:
            continue
        if sizes[size] == 2:
            return size
    return next(iter(sizes), None)


def decode_frames(
    source: object, rig: Rig, groups: Iterable[Group[Item]], load: Load[Item], threads: int
) -> Iterator[Frame]:
    """The frames that have at least one image. A group of a single item holds all cameras in one image."""
    tones = [ToneMap() for _ in rig.cameras]
    frames, failures, jumped = 0, 0, False
    for group in _in_order(partial(_loaded, load), groups, threads):
        images: list[np.ndarray | None] = [None] * len(rig)
        for index, (camera, pixels) in enumerate(zip(rig.cameras, group.items, strict=False)):
            try:
                if isinstance(pixels, InputError):
                    raise pixels
                if pixels is not None and len(group.items) < len(rig):
                    images = list(split(tones[index](pixels), rig))
                elif pixels is not None:
                    check_size(pixels, camera)
                    images[index] = tones[index](pixels)
            except InputError as error:
                failures += 1
                logger.warning("left out the image of %s at %s: %s", camera.name, format_seconds(group.stamp), error)
        jumped |= group.clock_jumped
        if any(image is not None for image in images):
            stamps = group.stamps and tuple(
                None if image is None else stamp for image, stamp in zip(images, group.stamps, strict=True)
            )
            yield Frame(group.stamp, tuple(images), jumped, stamps, given_stamp=group.given_stamp)
            frames, jumped = frames + 1, False
    if not frames:
        raise InputError(f"{source}: has no image that can be read")
    if failures > 1:
        logger.warning("%s: left out %d images in all", source, failures)


def _loaded(load: Load[Item], group: Group[Item]) -> Loaded:
    def attempt(item: Item | None) -> np.ndarray | InputError | None:
        try:
            return None if item is None else load(item)
        except InputError as error:
            return error

    return Group(group.stamp, tuple(map(attempt, group.items)), group.clock_jumped, group.stamps, group.given_stamp)


def _in_order(work: Callable[[Group[Item]], Loaded], groups: Iterable[Group[Item]], threads: int) -> Iterator[Loaded]:
    """With more than one thread, the next few frames are decoded while the caller works on this one."""
    if threads == 1:
        yield from map(work, groups)
        return
    with ThreadPoolExecutor(min(threads, _MAX_WORKERS), "decoder") as pool:
        futures = (pool.submit(work, group) for group in groups)
        ahead = deque(islice(futures, _FRAMES_AHEAD))
        while ahead:
            ahead.extend(islice(futures, 1))
            yield ahead.popleft().result()
