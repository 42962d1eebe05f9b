"""Which features stay put in the images: all at a standstill, and otherwise those that travel with the vehicle."""

from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.frontend._sightings import distances
from mcs_relpose_ros.window._tally import median
from mcs_relpose_ros.window.landmarks import Landmarks
from mcs_relpose_ros.window.state import Frame, Sightings

# Standard deviations: that seven in ten sightings stay within when nothing moves; and three steps beyond noise.
STILL, STIRRED, MOVED, MOVING = 1.6, 3.0, 6.0, 12.0
MIN_WITNESSES, MIN_MOVERS = 6, 12
CALM = 0.25  # seconds for which a rig that has moved must stay put, lest creeping pass for standing


class Flow(NamedTuple):
    """By slot and side. It is measured from a resting place, so that creeping adds up until it shows."""

    sizes: np.ndarray
    put: np.ndarray
    split: bool
    """Many features stay put, and many others move."""
    stands: bool
    """What does not move agrees that the rig stands."""
    typical: float
    """The size of the flow of all that does not stay put."""
    attached: np.ndarray | None
    """What stays put although so much has moved that only a part of the vehicle could."""


class Standstill:
    def __init__(self, landmarks: Landmarks) -> None:
        self._landmarks, slots = landmarks, len(landmarks.records)
        self._rest, self._late = Sightings.empty(slots), np.zeros((slots, 2), bool)
        self.restart()

    def restart(self) -> None:
        self._since: int | None = None  # the resting place's stamp, unless it is the latest frame
        self._resting = True

    def look(self, frame: Frame, latest: Frame) -> Flow:
        """Changes nothing."""
        seen, vote = frame.sightings, self._landmarks.vote
        sizes = steps = distances(latest.sightings, seen)
        if self._since is not None:
            sizes = distances(self._rest, seen)
            sizes = np.where(np.isnan(sizes), steps, sizes)
            if vote(seen, steps, low=MOVED)[0] >= MIN_MOVERS:
                sizes[steps < STILL] = 0  # it may have stuck only just now
        put, (count, near) = sizes < STILL, vote(seen, sizes, high=STILL)
        others = sizes[sizes >= STILL]
        typical = median(others) if len(others) >= MIN_MOVERS else 0.0
        if count < MIN_WITNESSES:
            return Flow(sizes, put, False, False, typical, None)
        split = vote(seen, sizes, low=MOVED)[0] >= MIN_MOVERS
        calm = self._resting or split or self.held(frame, latest) >= CALM
        stands = calm and near > 0.7 * vote(seen, sizes, high=MOVED)[1]
        attached = None if typical < MOVING else put if self._since is None else put & ~self._late
        return Flow(sizes, put, split, stands, typical, attached)

    def held(self, frame: Frame, latest: Frame) -> float:
        """Seconds since the resting place."""
        return 1e-9 * (frame.stamp - (latest.stamp if self._since is None else self._since))

    def commit(self, frame: Frame, last: Frame, flow: Flow, still: bool) -> float:
        """The frame follows the `last`. Returns the seconds over which its motion has added up."""
        held, was_resting, self._resting = self.held(frame, last), self._resting, still
        if not still and (was_resting or flow.typical >= MOVING or held > 2 * CALM):
            self._since = None
        elif self._since is None or (still and not was_resting):
            self._since, self._rest.cameras[:], self._late[:] = last.stamp, last.sightings.cameras, False
            self._rest.table.view(np.uint8)[:] = last.sightings.table.view(np.uint8)
        else:
            new = (self._rest.cameras < 0) & (last.sightings.cameras >= 0)
            self._rest.cameras[new], self._rest.table[new] = last.sightings.cameras[new], last.sightings.table[new]
            self._late |= new
        return held if was_resting and not still else frame.seconds_since(last)

    def forget(self, slots: np.ndarray) -> None:
        """These landmarks are new."""
        self._rest.cameras[slots] = -1
