"""Where in each image things have lately moved against the world."""

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.window.state import Sightings

CROWDED_SHARE = 0.25  # of the tracks, those that do not fit beyond the usual
HABIT = 15.0  # seconds in which a share becomes usual, as among trees or with a poor lens
MEMORY = 1.0  # seconds for which a moving object is suspected
MUTED = 4  # frames
CELLS = 12  # along an image's width
FADING = 0.6  # of the counts, from frame to frame


class Movers:
    """An object's landmarks die within a frame, and others are born in their place. This remembers the place."""

    def __init__(self, rig: Rig) -> None:
        self._scales = np.array([CELLS / camera.width for camera in rig.cameras])
        rows = max(int(camera.height * scale) for camera, scale in zip(rig.cameras, self._scales, strict=True))
        self._counts = np.zeros((2, len(rig), rows + 3, CELLS + 3))  # of the tracks that fitted, and that did not
        self._seen_at: int | None = None
        self._muted, self._stamp, self._usual = MUTED, 0, 0.0
        self.background = 0.0
        """The world's typical inverse range before the view was last crowded."""

    def mute(self) -> None:
        """For the next few frames, tracks that do not fit rather show that the calibration is still being found."""
        self._seen_at, self._muted = None, MUTED

    def is_crowded(self, stamp: int) -> bool:
        """Whether much of the view has lately moved otherwise than the trusted landmarks."""
        return self._seen_at is not None and 1e-9 * (stamp - self._seen_at) < MEMORY

    def covered(self, stamp: int) -> set[int]:
        """The cameras in which that was so."""
        if not self.is_crowded(stamp):
            return set()
        fitted, rejected = self._counts.sum(axis=(2, 3))
        return set(np.flatnonzero(rejected > 0.6 * CROWDED_SHARE * (fitted + rejected)).tolist())

    def note(self, stamp: int, found: np.ndarray, seen: Sightings, rejected_share: float, typical: float) -> None:
        """`found` are a located frame's cameras before it rejected this share of the sightings."""
        fading = FADING * self.is_crowded(stamp)
        self._muted -= 1
        self.background = self.background if fading else typical
        seconds, self._stamp = 1e-9 * (stamp - (self._stamp or stamp)), stamp
        self._usual += min(seconds / HABIT, 0.05) * (min(rejected_share, CROWDED_SHARE) - self._usual)
        if rejected_share > CROWDED_SHARE + self._usual and self._muted < 0:
            self._seen_at = stamp
        if self.is_crowded(stamp):
            chosen = found >= 0
            self._counts *= fading
            cells = self._cells(found[chosen], seen.table["pixel"][chosen])
            np.add.at(self._counts, ((seen.cameras[chosen] < 0).astype(int), *cells), 1)

    def suspicion(self, stamp: int, seen: Sightings, slots: np.ndarray) -> np.ndarray | float:
        """From 0 to 1 for each new landmark, by the share of the tracks around it that did not fit."""
        if not self.is_crowded(stamp):
            return 0.0
        cameras, y, x = self._cells(seen.cameras[slots, 0], seen.table["pixel"][slots, 0])
        around = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        counts = [self._counts[:, cameras, y + i, x + j] / 2 ** (abs(i) + abs(j)) for i, j in around]
        fitted, rejected = np.sum(counts, axis=0)
        return np.clip(2 * (rejected + 0.05) / (fitted + rejected + 0.1) - 0.5, 0, 1)

    def _cells(self, cameras: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells = (pixels * self._scales[cameras, None]).clip(0, np.subtract(self._counts.shape[:1:-1], 3))
        x, y = cells.astype(int).T + 1
        return cameras, y, x
