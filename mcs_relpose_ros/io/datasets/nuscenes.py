"""One scene of nuScenes or Lyft Level 5."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import median_low

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io.dataset import Dataset, Frame, Gyro, interleave, with_wheels
from mcs_relpose_ros.io.datasets.decoding import decode_frames, usual_size
from mcs_relpose_ros.io.datasets.options import Options
from mcs_relpose_ros.io.fitting import fitted
from mcs_relpose_ros.io.images import read_image
from mcs_relpose_ros.io.nuscenes import Scene, read_scenes
from mcs_relpose_ros.io.nuscenes.can_bus import read_imu, read_wheels
from mcs_relpose_ros.io.nuscenes.scenes import Image, read_truths
from mcs_relpose_ros.io.pairing import Group, pair_up
from mcs_relpose_ros.io.text import naming
from mcs_relpose_ros.io.trajectory import Trajectory

logger = logging.getLogger(__name__)


class NuScenesDataset(Dataset):
    """`read_truth` lets several scenes share one pass over the table of poses."""

    def __init__(
        self, scene: Scene, options: Options, read_truth: Callable[[], Trajectory | None] | None = None
    ) -> None:
        self._scene, self._options = scene, options
        self._read_truth = read_truth or (lambda: read_truths([scene])[0])
        rig = options.load([], lambda: usual_size(scene.images[0], _load)) if options.calibration else scene.rig
        with naming(scene.path):
            places = _places(rig, scene.rig)
            images = [scene.images[place] for place in places]
            self.rig = fitted(rig, [usual_size(own, _load) for own in images])
        # Another tool's calibration has its own body frame, which the first camera ties to the car's.
        T_ego_body = scene.rig.cameras[places[0]].T_body_camera @ inverse(rig.cameras[0].T_body_camera)
        self._T_ego_body = np.eye(4) if rig.body == "body" else T_ego_body
        if rig.T_body_wheels is None and scene.rig.T_body_wheels is not None:
            self.rig = replace(self.rig, T_body_wheels=inverse(self._T_ego_body))
        self._groups = _group(images, options.tolerance)
        self.frame_count = len(self._groups)
        self.keyframes = {group.stamp for group in self._groups if any(i and i.keyframe for i in group.items)}
        """The stamps of the frames that the dataset annotates."""
        if incomplete := sum(None in group.items for group in self._groups):
            logger.warning("%s: %d of %d frames lack a camera's image", scene.path, incomplete, self.frame_count)

    def __iter__(self) -> Iterator[Frame | Gyro]:
        scene, rig = self._scene, self.rig
        frames = decode_frames(scene.path, rig, self._groups, _load, self._options.threads)
        frames = with_wheels(frames, read_wheels(scene.root, scene.name), rig.wheel_time_shift)
        return interleave(frames, read_imu(scene.root, scene.name) if self._options.use_imu else (), rig.imu_time_shift)

    def truth(self) -> Trajectory | None:
        truth = self._read_truth()
        return truth and Trajectory(truth.stamps, truth.poses @ self._T_ego_body)


def open_scenes(path: Path, options: Options) -> list[NuScenesDataset]:
    """The scene that `path` names, or all whose images are there."""
    scenes = read_scenes(path)
    truths = cache(partial(read_truths, scenes))
    return [NuScenesDataset(scene, options, partial(lambda i: truths()[i], i)) for i, scene in enumerate(scenes)]


def _load(image: Image) -> np.ndarray:
    return read_image(Path(image.file))


def _places(rig: Rig, own: Rig) -> list[int]:
    """Which of the scene's cameras each of the rig's is: the one of its name, else the one in its place."""
    channels, names = ([camera.name.upper() for camera in each.cameras] for each in (own, rig))
    if len(set(names)) == len(names) and set(names) <= set(channels):
        return [channels.index(name) for name in names]
    if len(names) != len(channels):
        raise InputError(f"has the cameras {', '.join(channels)}, but the calibration has {len(names)} of other names")
    return list(range(len(names)))


def _group(images: list[list[Image]], tolerance: float) -> list[Group[Image]]:
    """The cameras fire in turn as the lidar sweeps past, so the nearest stamp may be the next sweep's.

    The keyframes say which images belong together, and so how late each camera fires.
    """
    keyframes = [{image.keyframe: image.stamp for image in own if image.keyframe} for own in images]
    lags = [median_low([own[key] - keyframes[0][key] for key in own.keys() & keyframes[0]] or [0]) for own in keyframes]
    groups: list[Group[Image]] = []
    streams = [[(image.stamp - lag, image) for image in own] for own, lag in zip(images, lags, strict=True)]
    for group in pair_up(streams, tolerance):
        stamps = tuple(image.stamp if image else None for image in group.items)
        present = [stamp for stamp in stamps if stamp is not None]
        if not groups or present[0] > groups[-1].stamp:
            groups.append(Group(present[0], group.items, stamps=stamps if len(set(present)) > 1 else None))
    return groups
