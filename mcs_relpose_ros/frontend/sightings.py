"""Where the landmarks are seen at one instant."""

import numpy as np

from mcs_relpose_ros.estimation import Correspondences
from mcs_relpose_ros.frontend import _sightings


class Sightings:
    """A table by landmark slot and side. Side 0 is the camera that found the landmark, side 1 an overlapping one.

    `cameras` holds each entry's camera, or -1 where there is none. _sightings.pxd describes the columns.
    """

    def __init__(self, slots: int) -> None:
        self.cameras = np.full((slots, 2), -1, np.int32)
        self.table = np.zeros((slots, 2, _sightings.COLUMNS))
        self.pixels = self.table[..., 0:2]
        self.warps = self.table[..., 2:6]
        self.rays = self.table[..., 6:9]
        self.weights = self.table[..., 15:21]
        self.pixel_angles = self.table[..., 21]
        self.inverse_ranges = self.table[..., 22]

    def count(self) -> int:
        return int(np.count_nonzero(self.cameras >= 0))

    def counts(self, cameras: int) -> np.ndarray:
        return np.bincount(self.cameras.ravel() + 1, minlength=cameras + 1)[1:]

    def assign(self, other: "Sightings") -> None:
        self.cameras[:] = other.cameras
        self.table[:] = other.table

    def correspondences(self, earlier: "Sightings") -> Correspondences:
        """The affine correspondences from `earlier` to here."""
        return Correspondences(*_sightings.join(earlier.cameras, earlier.table, self.cameras, self.table))

    def distances(self, earlier: "Sightings") -> np.ndarray:
        """How far each sighting has moved, in its standard deviations; NaN unless both tables hold it."""
        return _sightings.distances(earlier.cameras, earlier.table, self.cameras, self.table)
