"""A recording's pairs of views as Guan and Zhao chose them, each with its ACs and its true motion."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.estimation import Matches
from mcs_relpose_ros.evaluation.association import poses_at
from mcs_relpose_ros.evaluation.gyro_angle import GyroTurns
from mcs_relpose_ros.evaluation.metrics import MIN_MOTION
from mcs_relpose_ros.frontend.asift import AsiftExtractor, View
from mcs_relpose_ros.frontend.pair_tracker import PairTracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io import Dataset, Frame, Trajectory
from mcs_relpose_ros.io.datasets.kitti import KittiDataset

logger = logging.getLogger(__name__)

_INTERVAL = 190_000_000
"""Nanoseconds: the paper's every fourth frame of EuRoC's 20 Hz, less some jitter."""
_TOGETHER = 1_000_000  # nanoseconds


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """How pairs are chosen and matched. The defaults are the paper's."""

    stride: int | None = None
    min_motion: float | None = None
    extractor: str = "asift"
    pairs: str = "intra"
    needs_gyro: bool = False


@dataclass(frozen=True, eq=False)
class Pair:
    stamps: tuple[int, int]
    truth: np.ndarray
    """X_view2 = truth X_view1, in the body frame."""
    matches: Matches
    matching_ms: float
    gyro_turn: np.ndarray | None
    """The rotation vector that the gyro integrates to, with its bias."""


class _View(NamedTuple):
    stamp: int
    pose: np.ndarray | None


class _AsiftPairs:
    """`PairTracker`'s calls for ASIFT. It describes a frame only when a pair needs it, and only once."""

    def __init__(self, rig: Rig, pairs: str, masks: Sequence[np.ndarray | None]) -> None:
        self._extractor = AsiftExtractor(rig, pairs, masks)
        self._images: list[Sequence[np.ndarray | None]] = [(), ()]
        self._views: list[View] = [(), ()]

    def follow(self, images: Sequence[np.ndarray | None]) -> None:
        self._images[1], self._views[1] = images, ()

    def start(self) -> None:
        self._images[0], self._views[0] = self._images[1], self._views[1]

    def matches(self) -> Matches:
        self._views = [view or self._extractor.describe(i) for view, i in zip(self._views, self._images, strict=True)]
        return self._extractor.match(*self._views)


def view_pairs(
    dataset: Dataset,
    truth: Trajectory,
    protocol: Protocol,
    masks: Sequence[np.ndarray | None] | None = None,
    on_frame: Callable[[], object] = lambda: None,
) -> Iterator[Pair]:
    """Each view with the one before, if the truth covers both and moved far enough between them."""
    rig = dataset.rig
    _check(dataset, truth, protocol)
    matcher = (_AsiftPairs if protocol.extractor == "asift" else PairTracker)(
        rig, protocol.pairs, masks or [None] * len(rig)
    )
    is_view, min_motion = _choice(dataset, protocol)
    gyro, first, index, seconds = GyroTurns(rig), None, -1, 0.0
    for item in dataset:
        if not isinstance(item, Frame):
            gyro.add(item)
            continue
        on_frame()
        index, first, start = index + 1, None if item.clock_jumped else first, time.process_time()
        matcher.follow(item.images)
        seconds += time.process_time() - start
        if not is_view(index, item.stamp, first.stamp if first else None):
            continue
        if protocol.pairs != "intra" and not first and np.ptp([t for t in item.stamps or () if t] or [0]) > _TOGETHER:
            logger.warning("the cameras do not expose together, which falsifies ACs across them while the rig moves")
        second = _View(item.stamp, _true_pose(truth, index, item.stamp))
        if first and first.pose is not None and second.pose is not None:
            motion, turn = inverse(second.pose) @ first.pose, gyro.between(first.stamp, second.stamp)
            if protocol.needs_gyro and turn is None:
                logger.warning("left out a pair that no gyro covers")
            elif np.linalg.norm(motion[:3, 3]) >= min_motion:
                start = time.process_time()
                matches = matcher.matches()
                seconds += time.process_time() - start
                yield Pair((first.stamp, second.stamp), motion, matches, 1e3 * seconds, turn)
        first, start = second, time.process_time()
        matcher.start()
        seconds = time.process_time() - start


def _check(dataset: Dataset, truth: Trajectory, protocol: Protocol) -> None:
    rig = dataset.rig
    if len(rig) < 2:
        raise InputError("the solvers need two cameras or more")
    if protocol.pairs == "inter" and not (rig.overlaps - np.eye(len(rig))).any():
        raise InputError("no two cameras overlap, so there are no inter ACs")
    if not truth.timed and len(truth) != dataset.frame_count:
        raise InputError(
            f"a KITTI pose file has no stamps, so it needs a pose for every frame; "
            f"it has {len(truth)} and the recording {dataset.frame_count or 'an unknown number'}"
        )


def _choice(dataset: Dataset, protocol: Protocol) -> tuple[Callable[[int, int, int | None], bool], float]:
    """Whether a frame is a view, from its index, its stamp and the last view's; and the least motion of a pair."""
    keyframes, is_kitti = getattr(dataset, "keyframes", None), isinstance(dataset, KittiDataset)

    def is_view(index: int, stamp: int, last: int | None) -> bool:
        if protocol.stride or is_kitti:
            return index % (protocol.stride or 1) == 0
        return stamp in keyframes if keyframes is not None else last is None or stamp - last >= _INTERVAL

    usual = 0.0 if is_kitti or keyframes is not None else MIN_MOTION
    return is_view, usual if protocol.min_motion is None else protocol.min_motion


def _true_pose(truth: Trajectory, index: int, stamp: int) -> np.ndarray | None:
    return next(iter(poses_at(truth, np.array([stamp]))[1] if truth.timed else truth.poses[index:]), None)
