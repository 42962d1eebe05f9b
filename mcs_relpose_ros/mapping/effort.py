"""How hard each keyframe searches the map."""

from enum import IntEnum

from mcs_relpose_ros.mapping.graph import ORIGIN

SEARCHES, THOROUGH = 8, 3  # nodes after a gap that search everywhere, and those of them that do so thoroughly
AUDIT = 8  # nodes between searches of the whole map, which would expose a false loop
ESTRANGED = 6  # nodes in a row that miss the places around them, after which the pose is in doubt


class Effort(IntEnum):
    NEAR = 0
    """Only where the pose allows."""
    EVERYWHERE = 1
    THOROUGH = 2
    """Everywhere, with many more corners, and in several places even if none stands out."""


class Alertness:
    """It rises with a gap, or when a place is not where it should be, and falls once the rig is found."""

    def __init__(self) -> None:
        self.gap_node = ORIGIN
        """The first node after the latest gap."""
        self.searches, self.owed = 0, False
        """The nodes that are still to search, and whether the last of them was spared a thorough search."""
        self._nodes = self._misses = 0

    def alarm(self, node: int) -> None:
        self.gap_node, self.searches = node, SEARCHES

    def effort(self, lost: bool, has_loops: bool, sparing: bool) -> Effort:
        """For the next node. `lost`: it has no tie to a stored map. `sparing`: it is unlikely to show anything."""
        self._nodes, self.owed = self._nodes + 1, sparing
        searches, self.searches = self.searches, max(self.searches - (not sparing), 0)
        if not sparing and (searches > SEARCHES - THOROUGH or (lost and self._nodes % THOROUGH == 0)):
            return Effort.THOROUGH
        audit = has_loops and self._nodes % AUDIT == 0
        return Effort.EVERYWHERE if searches or lost or audit or self._misses else Effort.NEAR

    def note(self, found: bool, missing: bool) -> bool:
        """What a node's search gave. Returns whether places have been missing for too long."""
        self._misses = 0 if found else self._misses + missing
        if estranged := self._misses >= ESTRANGED:
            self._misses = 0
        return estranged
