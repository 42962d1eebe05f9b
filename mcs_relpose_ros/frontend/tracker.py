"""The affine correspondence extractor for video."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from mcs_relpose_ros.frontend import _tracking
from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.frontend.pyramid import build_pyramid
from mcs_relpose_ros.frontend.sightings import Sightings
from mcs_relpose_ros.geometry import Camera, Rig

HISTORY = 3  # earlier frames whose sightings are kept
MIN_OVERLAP = 0.02
MAX_PARTNERS = 3  # cameras searched for a new landmark: keeps the time linear in the size of the rig
NEAREST = 2.5  # baselines: how close a landmark may be for a second camera to find it
SWEEP_RESOLUTION = 130  # pixels per radian of the pyramid level that epipolar searches use
SLOTS_PER_CELL = 3  # room for the landmarks that are out of sight but still in the window


class Tracker:
    """Follows patches through each camera's video, and into an overlapping camera if `across` is set."""

    def __init__(
        self,
        rig: Rig,
        masks: Sequence[np.ndarray | None],
        features: int,
        across: bool,
        tolerance: float,
        threads: int,
    ) -> None:
        self._cameras = rig.cameras
        self._tolerance = tolerance
        self._grids = [Grid(camera, features, mask) for camera, mask in zip(rig.cameras, masks, strict=True)]
        self._mounts = np.array([camera.T_body_camera for camera in rig.cameras])
        self._sweeps = [[self._sweep(i, k) for k in partners(rig, i)] if across else [] for i in range(len(rig))]
        self._levels = [_sweep_level(camera) for camera in rig.cameras]
        self._threads = min(threads, len(rig))
        self._pool = ThreadPoolExecutor(self._threads - 1) if self._threads > 1 else None
        self.slots = SLOTS_PER_CELL * max(1, sum(map(len, self._grids)))
        self._templates = np.full((self.slots, _tracking.TEMPLATE_BYTES), 0, np.uint8)  # paged in now, not mid-run
        self._births = np.zeros(self.slots, np.int64)
        self._generation = 0
        self._cursors = np.zeros((len(rig), 16), np.int32)  # a cache line for each camera
        self._views: list[_tracking.View | None] = [None] * len(rig)
        self._previous_views = list(self._views)
        self.history = deque(Sightings(self.slots) for _ in range(HISTORY + 1))
        """The sightings of the current frame and of those before it, the newest first."""

    @property
    def current(self) -> Sightings:
        return self.history[0]

    @property
    def previous(self) -> Sightings:
        return self.history[1]

    def track(self, images: Sequence[np.ndarray | None], T_new_old: np.ndarray, predicted: bool) -> None:
        """Advance to these images. `predicted` says that the body's motion `T_new_old` is a good guess."""
        self.history.rotate(1)
        self._views, self._previous_views = self._previous_views, self._views
        self.current.cameras.fill(-1)
        spares, self._views = self._views, [None] * len(images)
        self._cursors.fill(0)

        def work(part: slice) -> None:
            for index in range(len(images))[part]:
                if (image := images[index]) is not None:
                    self._views[index] = self._view(index, image, spares[index])
                    self._follow(index, T_new_old, predicted)
            self._follow_rest(T_new_old, predicted)

        self._share(work)

    def retry(self, T_new_old: np.ndarray) -> None:
        """Look again for the patches that were not found, now that the motion is known."""
        self._cursors.fill(0)
        self._share(lambda _: self._follow_rest(T_new_old, True))

    def forget(self) -> None:
        self.current.cameras.fill(-1)

    def rewind(self) -> None:
        """Undo the last `track`."""
        self.history.rotate(-1)
        self._views, self._previous_views = self._previous_views, self._views

    def corner_count(self) -> int:
        return sum(self._corner_count(index) for index in range(len(self._views)))

    def has_idle_camera(self) -> bool:
        """Whether a camera that tracks next to nothing has a view worth tracking, as after a gap."""
        idle = np.flatnonzero(self.current.counts(len(self._views)) < 3)
        return any(self._corner_count(index) > len(self._grids[index]) // 8 for index in idle.tolist())

    def replenish(self, free: np.ndarray) -> np.ndarray:
        """Thin out crowded cells and fill empty ones with new landmarks. Returns the slots taken from `free`."""
        seen, used = self.current, 0
        self._generation += 1
        for index, (view, grid) in enumerate(zip(self._views, self._grids, strict=True)):
            if view is None:
                continue
            slots, sides = np.nonzero(seen.cameras == index)
            pixels = seen.pixels[slots, sides]
            surplus = grid.surplus(pixels, self._births[slots])
            seen.cameras[slots[surplus], sides[surplus]] = -1
            corners = grid.detect(view.pyramid, pixels)[: len(free) - used]
            born = free[used : used + len(corners)]
            used += len(born)
            if len(born):
                self._share(partial(self._seed, index, corners, born))
        born = free[:used]
        self._births[born] = self._generation
        return born

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
            self._pool, self._threads = None, 1

    def _corner_count(self, index: int) -> int:
        view = self._views[index]
        return len(self._grids[index].detect(view.pyramid, np.empty((0, 2)))) if view else 0

    def _view(self, index: int, image: np.ndarray, spare: _tracking.View | None) -> _tracking.View:
        pyramid = build_pyramid(image, spare.pyramid if spare else None)
        allowed, axes = self._grids[index].allowed, self._mounts[index, :3, :3]
        return _tracking.View(pyramid, allowed, self._cameras[index].packed, axes)

    def _follow(self, index: int, T_new_old: np.ndarray, predicted: bool) -> None:
        source, target, old, new = self._previous_views[index], self._views[index], self.previous, self.current
        if source and target:
            motion = self._motion(index, index, T_new_old)
            tables = self._templates, old.cameras, old.table, new.cameras, new.table
            _tracking.follow(index, source, target, motion, predicted, self._cursors[index], *tables)

    def _follow_rest(self, T_new_old: np.ndarray, predicted: bool) -> None:
        """Join in on every camera with unclaimed slots, so that no thread waits for a slower one."""
        for index, cursor in enumerate(self._cursors):
            if cursor[0] < self.slots:
                self._follow(index, T_new_old, predicted)

    def _seed(self, host: int, corners: np.ndarray, slots: np.ndarray, part: slice) -> None:
        """Start landmarks at a part of the corners, and look for them in the overlapping cameras."""
        source, seen, slots = self._views[host], self.current, slots[part].copy()
        assert source
        tables = slots, self._templates, seen.cameras, seen.table
        _tracking.adopt(host, source, corners[part].copy(), *tables)
        for guest, motion, limit in self._sweeps[host]:
            if target := self._views[guest]:
                _tracking.match(guest, source, target, motion, limit, self._levels[host], self._tolerance, *tables)

    def _sweep(self, host: int, guest: int) -> tuple[int, np.ndarray, float]:
        """The guest, the motion to it, and the largest inverse range to search."""
        motion = self._motion(host, guest, np.eye(4))
        return guest, motion, 1 / (NEAREST * float(np.linalg.norm(motion[:, 3])))

    def _motion(self, source: int, target: int, T_new_old: np.ndarray) -> np.ndarray:
        """The 3x4 matrix that takes rays in the old body's axes, and the source's centre, to the target camera."""
        motion = T_new_old[:3].copy()
        motion[:, 3] += motion[:, :3] @ self._mounts[source, :3, 3] - self._mounts[target, :3, 3]
        return self._mounts[target, :3, :3].T @ motion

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
