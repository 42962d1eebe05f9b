"""Which places look like a keyframe. A query reads a bounded number of entries, however large the map is."""

import numpy as np

from mcs_relpose_ros.mapping import _index
from mcs_relpose_ros.mapping.description import SIGNS, UNIT
from mcs_relpose_ros.mapping.place import Place

ENTRY = np.dtype([("descriptor", "i1", 32), ("place", "i4"), ("next", "i4")])
PER_BUCKET, MIN_BITS = 8, 6
REACH = round(0.12 * UNIT**2)  # the squared distance up to which descriptors vote


class Index:
    """A place is entered at the first query after it was added, so a memory that is never asked costs nothing."""

    def __init__(self) -> None:
        self._entries, self._count = np.empty(0, ENTRY), 0
        self._heads, self._bits = np.full(2**MIN_BITS, -1, np.int32), MIN_BITS
        self._waiting: dict[int, Place] = {}
        self._entered: dict[int, tuple[Place, slice]] = {}
        self._places: list[int] = []  # by the number that their entries have

    def add(self, id: int, place: Place) -> None:
        self._waiting[id] = place

    def remove(self, id: int) -> None:
        if self._waiting.pop(id, None) is None:
            self._entries["place"][self._entered.pop(id)[1]] = -1

    def votes(self, features: np.ndarray) -> dict[int, float]:
        """The places that got any, the most alike first."""
        self._update()
        votes = np.zeros(len(self._places))
        if self._count:
            _index.vote(self._entries, self._heads, self._bits, features, REACH, votes)
        voted = np.flatnonzero(votes)
        return {self._places[k]: float(votes[k]) for k in voted[np.argsort(-votes[voted], kind="stable")].tolist()}

    def _update(self) -> None:
        if self._count + sum(len(place.features) for place in self._waiting.values()) > len(self._entries):
            self._waiting = {id: place for id, (place, _) in self._entered.items()} | self._waiting
            size = sum(len(place.features) for place in self._waiting.values()) * 3 // 2
            self._bits = min(max((size // PER_BUCKET).bit_length() - 1, MIN_BITS), SIGNS)
            self._entries, self._heads = np.empty(size, ENTRY), np.full(2**self._bits, -1, np.int32)
            self._count, self._places = 0, []
        first, descriptors, numbers = self._count, self._entries["descriptor"], self._entries["place"]
        for id, place in self._waiting.items():
            span = slice(self._count, self._count + len(place.features))
            descriptors[span], numbers[span] = place.descriptors[:, : descriptors.shape[1]], len(self._places)
            self._entered[id], self._count = (place, span), span.stop
            self._places.append(id)
        self._waiting = {}
        if self._count > first:
            _index.link(self._entries, first, self._count, self._heads, self._bits)
