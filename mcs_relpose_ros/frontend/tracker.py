"""The affine correspondence extractor for video."""

from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np

from mcs_relpose_ros.frontend import _tracking
from mcs_relpose_ros.frontend._tracking import View
from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.frontend.pyramid import build_pyramid
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.window.calibration import Calibration
from mcs_relpose_ros.window.state import Frame, Sightings
from mcs_relpose_ros.window.window import Window

MIN_OVERLAP = 0.02
MAX_PARTNERS = 3  # cameras searched for a new landmark: keeps the time linear in the size of the rig
NEAREST = 2.5  # baselines: how close a landmark may be for a second camera to find it
SWEEP_RESOLUTION = 130  # pixels per radian of the pyramid level that epipolar searches use
GUESTS, ENOUGH_CAMERAS = 0.5, 5  # of the features in an overlap, the share that is found in the other camera too
SLOTS_PER_CELL = 3  # room for the landmarks that are out of sight but still in the window
MAX_BAND = 0.07  # radians beside an epipolar curve
PROBES = 100
LONGEST_ABSENCE = 1.0  # seconds for which a camera that sends nothing keeps its tracks


class Tracker:
    """Follows patches through each camera's video, and into an overlapping camera if `across` is set.

    It holds the images and the templates. The sightings belong to the window's frames, and the mounts to its state.
    """

    def __init__(
        self, rig: Rig, masks: Sequence[np.ndarray | None], features: int, across: bool, tolerance: float, threads: int
    ) -> None:
        self._cameras, self._tolerance = rig.cameras, tolerance
        self.pairs = [(host, guest) for host in range(len(rig)) for guest in partners(rig, host) if across]
        # Where cameras overlap, each also follows the other's features. More cameras need fewer each.
        shared = [max((rig.overlaps[i, j] for host, j in self.pairs if host == i), default=0) for i in range(len(rig))]
        cells = [features * min(1, ENOUGH_CAMERAS / len(rig)) / (1 + GUESTS * share) for share in shared]
        self.grids = [Grid(*own) for own in zip(rig.cameras, map(round, cells), masks, strict=True)]
        self._levels = [_sweep_level(camera) for camera in rig.cameras]
        self._threads = min(threads, len(rig))
        self._pool = ThreadPoolExecutor(self._threads - 1) if self._threads > 1 else None
        self.slots = SLOTS_PER_CELL * max(1, sum(map(len, self.grids)))
        self.templates = np.full((self.slots, _tracking.TEMPLATE_BYTES), 0, np.uint8)  # paged in now, not mid-run
        self._cursors = np.zeros((len(rig), 16), np.int32)  # a cache line for each camera
        self.views: list[View | None] = [None] * len(rig)
        """Of the open frame."""
        self._spares = list(self.views)
        self.previous = list(self.views)
        """Of the frame before the latest, until the next is loaded."""
        self.parked = Sightings.empty(self.slots)
        """The last sightings of the cameras that are missing from the window's latest frame."""
        self.restart()

    def track(self, images: Sequence[np.ndarray | None], window: Window, frame: Frame, predicted: bool) -> None:
        """Load a frame's images, and find in each the patches of that camera's last one.

        `predicted` says that the frame's pose is a good guess.
        """
        spares, self.views = self._spares, [None] * len(images)
        follow = self._follower(window, frame, predicted)

        def work(part: slice) -> None:
            for index in range(len(images))[part]:
                if (image := images[index]) is not None:
                    spare = spares[index]
                    pyramid = build_pyramid(image, spare.pyramid if spare else None)
                    spares[index] = self.view(index, pyramid, frame.delays[index], window.calibration)
                    self.views[index] = spares[index]
                    follow(index)
            self._follow_rest(follow)

        self._share(work)

    def retry(self, window: Window, frame: Frame) -> None:
        """Look again for the patches that were not found, now that the frame's pose is known."""
        follow = self._follower(window, frame, True)
        self._share(lambda _: self._follow_rest(follow))

    def sought(self, window: Window) -> list[int]:
        """How many patches each camera was to find in the open frame."""
        counts = window.latest.sightings.counts(len(self.views))
        if self._absent:
            counts = [a + b for a, b in zip(counts, self.parked.counts(len(counts)), strict=True)]
        return [count if view else 0 for count, view in zip(counts, self.views, strict=True)]

    def accept(self, window: Window, last: Frame | None) -> None:
        """The open frame has become the latest. It follows from the `last`, or else begins a new window."""
        if last is None:
            self.restart()
        self.previous = [None if index in self._absent else view for index, view in enumerate(self.sources)]
        for index, (view, source) in enumerate(zip(self.views, self.sources, strict=True)):
            if view:
                self._spares[index], self.sources[index] = source, view
                self._unpark(index)
            elif source and last:
                self._park(window, last, index)

    def restart(self) -> None:
        """There is no image to follow from."""
        self.sources: list[View | None] = [None] * len(self.views)
        """Each camera's last image in a located frame."""
        self._absent: dict[int, tuple[int, np.ndarray]] = {}  # its stamp, and its camera's pose in the latest frame
        self.parked.cameras.fill(-1)

    @contextmanager
    def looking_back(self) -> Iterator[None]:
        """Meanwhile, the views are those of the window's latest frame."""
        views, self.views = self.views, [None if i in self._absent else view for i, view in enumerate(self.sources)]
        try:
            yield
        finally:
            self.views = views

    @property
    def awaits_a_camera(self) -> bool:
        return bool(self._absent)

    def view(self, index: int, pyramid: list[np.ndarray], delay: float, calibration: Calibration) -> View:
        view = View(pyramid, self.grids[index].allowed, delay)
        view.set_lens(calibration.lenses[index], calibration.zooms[index])
        return view

    def corner_share(self, index: int) -> float:
        """Of a camera's cells, those with a corner."""
        view, grid = self.views[index], self.grids[index]
        return len(grid.detect(view.pyramid, np.empty((0, 2)))) / max(len(grid), 1) if view else 0.0

    def has_texture(self, corners: int) -> bool:
        return sum(self.corner_share(index) * len(grid) for index, grid in enumerate(self.grids)) >= corners

    def replenish(self, window: Window, free: np.ndarray, resting: Collection[int], dense: bool) -> np.ndarray:
        """Thin out crowded cells and fill empty ones, but in `resting` cameras. Returns the slots taken from `free`.

        With `dense`, all of `free` is filled, for a search across a gap.
        """
        seen, used = window.latest.sightings, 0
        for index, (view, grid) in enumerate(zip(self.views, self.grids, strict=True)):
            if view is None or index in resting:
                continue
            view.set_lens(window.calibration.lenses[index], window.calibration.zooms[index])
            slots, sides = np.nonzero(seen.cameras == index)
            pixels = seen.table["pixel"][slots, sides]
            surplus = grid.surplus(pixels, window.landmarks.ids[slots])
            seen.cameras[slots[surplus], sides[surplus]] = -1
            if dense:
                corners = self._lasting(window, index, grid.crowd(view.pyramid, pixels))[: len(free) // len(self.views)]
            else:
                corners = grid.detect(view.pyramid, pixels)[: len(free) - used]
            born = free[used : used + len(corners)]
            used += len(born)
            self._share(partial(self._adopt, index, view, corners, born, seen))
        born = free[:used]
        self.parked.cameras[born] = -1
        return born[seen.cameras[born, 0] >= 0]

    def pair_up(self, window: Window, host: int, guest: int, slots: np.ndarray) -> tuple[int, int]:
        """Look for the host's new landmarks in the guest. Returns how many were in its view, and how many found."""
        source, target, calibration = self.views[host], self.views[guest], window.calibration
        assert source and target
        target.set_lens(calibration.lenses[guest], calibration.zooms[guest])
        poses, counts = window.state.camera_poses(window.latest), []
        search = poses[host], poses[guest], NEAREST, min(window.band(host, guest), MAX_BAND), self._levels[host]
        tables = self.templates, window.latest.sightings

        def work(part: slice) -> None:
            counts.append(_tracking.match(guest, source, target, *search, self._tolerance, slots[part].copy(), *tables))

        self._share(work)
        return sum(tried for tried, _ in counts), sum(found for _, found in counts)

    def probe(self, host: int, source: View, target: View, poses: np.ndarray) -> np.ndarray:
        """(n, 2, 2) pixels that match between two views, in the widest band about where their `poses` say."""
        corners = self.grids[host].detect(source.pyramid, np.empty((0, 2)))
        corners = np.ascontiguousarray(corners[:: len(corners) // (2 * PROBES) + 1][:PROBES])
        seen, slots = Sightings.empty(len(corners) + 1), np.arange(len(corners))
        templates = np.empty((len(corners) + 1, _tracking.TEMPLATE_BYTES), np.uint8)
        _tracking.adopt(0, source, corners, slots, templates, seen)
        search = poses[0], poses[1], NEAREST, MAX_BAND, self._levels[host], self._tolerance
        _tracking.match(1, source, target, *search, slots, templates, seen)
        return seen.table["pixel"][seen.cameras[:, 1] >= 0]

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
            self._pool, self._threads = None, 1

    def _lasting(self, window: Window, index: int, pixels: np.ndarray) -> np.ndarray:
        """In an order that favours those toward which the camera moves, or away from which: they stay in view."""
        way = window.latest.row.sweep[:3] @ window.calibration.rotations[index]
        aside = np.linalg.norm(np.cross(self._cameras[index].unproject(pixels)[0], way), axis=1) + 1e-9
        return pixels[np.argsort(aside * (1 + np.arange(len(pixels)) % 5), kind="stable")]

    def _follower(self, window: Window, frame: Frame, predicted: bool) -> Callable[[int], None]:
        self._cursors.fill(0)
        if not window.keyframes:
            return lambda _: None
        old, new = window.state.camera_poses(window.latest), window.state.camera_poses(frame)
        for index, (_, pose) in self._absent.items():
            old[index] = (window.latest.pose @ pose)[:3]

        def follow(index: int) -> None:
            if (source := self.sources[index]) and (target := self.views[index]):
                before = self.parked if index in self._absent else window.latest.sightings
                tables = self._cursors[index], self.templates, before, frame.sightings
                _tracking.follow(index, source, target, old[index], new[index], predicted, *tables)

        return follow

    def _park(self, window: Window, last: Frame, index: int) -> None:
        if index in self._absent:
            stamp, pose = self._absent[index][0], last.pose @ self._absent[index][1]
        else:
            stamp, pose = last.stamp, np.vstack([window.state.camera_poses(last)[index], (0, 0, 0, 1)])
            own = last.sightings.cameras == index
            self.parked.cameras[own], self.parked.table[own] = index, last.sightings.table[own]
        self._absent[index] = stamp, inverse(window.latest.pose) @ pose
        if 1e-9 * (window.latest.stamp - stamp) > LONGEST_ABSENCE:
            self.sources[index] = None
            self._unpark(index)

    def _unpark(self, index: int) -> None:
        if self._absent.pop(index, None):
            self.parked.cameras[self.parked.cameras == index] = -1

    def _follow_rest(self, follow: Callable[[int], None]) -> None:
        """Join in on every camera with unclaimed slots, so that no thread waits for a slower one."""
        for index, claimed in enumerate(self._cursors[:, 0].tolist()):
            if claimed < self.slots:
                follow(index)

    def _adopt(
        self, host: int, view: View, corners: np.ndarray, slots: np.ndarray, seen: Sightings, part: slice
    ) -> None:
        _tracking.adopt(host, view, corners[part].copy(), slots[part].copy(), self.templates, seen)

    def _share(self, work: Callable[[slice], None]) -> None:
        """Give each thread a part. Parts write to different entries, so the result does not depend on the threads."""
        own, *parts = (slice(first, None, self._threads) for first in range(self._threads))
        others = [self._pool.submit(work, part) for part in parts] if self._pool else []
        work(own)
        for other in others:
            other.result()


def _sweep_level(camera: Camera) -> int:
    pixels_per_radian = camera.jacobian([(0, 0, 1)])[0, 0, 0]
    return max(1, round(np.log2(pixels_per_radian / SWEEP_RESOLUTION)))


def partners(rig: Rig, index: int) -> list[int]:
    """The cameras that see most of this one's view from another place."""
    usable = (rig.overlaps[index] > MIN_OVERLAP) & (rig.baselines[index] > 1e-3)
    return [int(other) for other in np.argsort(-rig.overlaps[index], kind="stable") if usable[other]][:MAX_PARTNERS]
