"""Features that do not move: all of them at a standstill, and otherwise those on the vehicle itself."""

import numpy as np

from mcs_relpose_ros.frontend.sightings import Sightings
from mcs_relpose_ros.odometry.step import MIN_INLIERS

STILL = 1.6  # standard deviations that seven in ten sightings stay within when nothing moves
MOVING = 15.0  # standard deviations: far beyond noise


class Standstill:
    """Compares with the frame at which the rig stopped, so that creeping adds up until it shows."""

    def __init__(self, slots: int) -> None:
        self._rest = Sightings(slots)
        self.resting = False

    def update(self, current: Sightings, previous: Sightings) -> bool:
        distances = current.distances(self._rest if self.resting else previous)
        count = np.count_nonzero(distances >= 0)
        still = bool(count >= MIN_INLIERS and np.count_nonzero(distances < STILL) > 0.7 * count)
        if still and not self.resting:
            self.settle(previous)
        self.resting = still
        return still

    def settle(self, sightings: Sightings) -> None:
        self._rest.assign(sightings)


def drop_attached(current: Sightings, previous: Sightings) -> int:
    """Remove and count the sightings that stay put while most move clearly, as on a bonnet or a propeller guard.

    They fit a standstill perfectly and never wear out, so they would outvote a larger share of the world.
    """
    distances = current.distances(previous)
    attached = distances < STILL
    count = int(np.count_nonzero(attached))
    if np.count_nonzero(distances > MOVING) <= count:
        return 0
    current.cameras[attached] = -1
    return count
