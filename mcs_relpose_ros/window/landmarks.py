"""The landmarks' life: a slot, a start, a growing trust, and what their ranges say about the scene."""

import math

import numpy as np

from mcs_relpose_ros.window import _tally
from mcs_relpose_ros.window.state import Frame, Sightings, State

FIRST_TRUST, TRUST_GROWTH = 1 / 243, 3.0
"""A landmark that stands still in the world is fully trusted after five frames."""
TRUSTED = 0.1
SUSPECT, SUSPECT_GROWTH = 0.01, 1.2  # of the first trust, where all around a new landmark moves


class Landmarks:
    def __init__(self, state: State) -> None:
        self._state, self.records = state, state.landmarks
        self.ids, self.trust = self.records["id"], self.records["trust"]
        self._inverse_ranges, self._variances = self.records["inverse_range"], self.records["variance"]
        self._next_id = 1
        # Rigs are built to suit their scenes: until a range is measured, guess fifteen times the rig's size.
        size = float(np.linalg.norm(np.ptp(state.mounts["centre"], axis=0)))
        self.typical_inverse_range = 1 / min(max(2.0, 15 * size), 20.0)

    def free_slots(self, frames: list[Frame], kept: Sightings, wanted: int) -> np.ndarray:
        """Slots that neither the last frame nor `kept` uses. If too few are empty, those longest unseen make room."""
        last_seen = np.zeros(len(self.records), np.int8)
        for age, frame in enumerate(frames, 1):
            last_seen[frame.sightings.sighted()] = age
        last_seen[kept.sighted()] = len(frames)
        slots = np.argsort(last_seen, kind="stable")[:wanted]
        return slots[last_seen[slots] < len(frames)]

    def add(self, frame: Frame, slots: np.ndarray, suspicion: np.ndarray | float = 0.0) -> None:
        """Start landmarks from their first sightings in a frame; a range counts only with a second."""
        state, cameras = self._state, frame.sightings.cameras[slots]
        state.cameras[:, slots] = -1
        frame.sightings.cameras[slots] = cameras
        poses, table = state.camera_poses(frame)[cameras[:, 0]], frame.sightings.table
        born: np.ndarray = np.zeros(len(slots), self.records.dtype)
        born["anchor"], born["lever"] = poses[:, :, 3], poses[:, :, 3] - state.middles(frame.pose)
        born["direction"] = (poses[:, :, :3] @ table["ray"][slots, 0, :, None])[..., 0]
        born["inverse_range"] = np.where(
            cameras[:, 1] >= 0, table["inverse_range"][slots, 0], self.typical_inverse_range
        )
        born["credit"] = SUSPECT**suspicion
        born["trust"] = FIRST_TRUST * born["credit"]
        born["id"] = np.arange(self._next_id, self._next_id + len(slots))
        self.records[slots], self._next_id = born, self._next_id + len(slots)

    def judge(self, found: np.ndarray, seen: Sightings) -> None:
        """A located frame kept these of the sightings that it `found`. A new landmark that it rejects is forgotten."""
        _tally.judge(self.records, self._state.cameras, found, seen.cameras, FIRST_TRUST, TRUST_GROWTH, SUSPECT_GROWTH)

    def vote(
        self, seen: Sightings, values: np.ndarray | None = None, low: float = -math.inf, high: float = math.inf
    ) -> tuple[int, float]:
        """How many sightings have their `values` between the limits, and the sum of the trust in them."""
        return _tally.vote(self.records, seen.cameras, values, low, high)

    def triangulated(self, slots: np.ndarray) -> np.ndarray:
        """Those whose range is known to a fifth."""
        return slots[self._inverse_ranges[slots] > 5 * np.sqrt(self._variances[slots])]

    def measure_scene(self, slots: np.ndarray) -> None:
        """By the trusted landmarks if there are enough: new ones may be on the vehicle, or on what passes."""
        known = self.triangulated(slots)
        trusted = known[self.trust[known] > FIRST_TRUST]
        if len(known := trusted if len(trusted) >= 20 else known) >= 20:
            self.typical_inverse_range = _tally.median(self._inverse_ranges[known])

    def points(self, slots: np.ndarray) -> np.ndarray:
        """(n, 3) in the world, of those that are triangulated and trusted."""
        chosen = self.records[self.triangulated(slots[self.trust[slots] > TRUSTED])]
        return chosen["anchor"] + chosen["direction"] / chosen["inverse_range"][:, None]

    def rescale(self, factor: float, origin: np.ndarray) -> None:
        records = self.records
        records["anchor"] += (factor - 1) * (records["anchor"] - records["lever"] - origin)
        records["inverse_range"] /= factor
        records["variance"] /= factor**2
        self.typical_inverse_range /= factor

    def transform(self, T: np.ndarray) -> None:
        for name in "anchor", "direction", "lever":
            self.records[name] = self.records[name] @ T[:3, :3].T
        self.records["anchor"] += T[:3, 3]
