"""When a frame becomes a keyframe, and how it gets its new landmarks."""

import numpy as np

from mcs_relpose_ros.odometry.hypothesis import OUTLIER_ERROR
from mcs_relpose_ros.odometry.movers import Movers
from mcs_relpose_ros.sensors.learnt import Learnt
from mcs_relpose_ros.window.window import Window

SHARE = 0.56  # of the last keyframe's sightings: with fewer left, a frame becomes the next
PARALLAX = 0.1  # radians, at the typical range
INTERVAL, CROWDED_INTERVAL = 20, 3  # moving frames; and any frames while something covers the view
AWAITED = 4  # frames for which a keyframe waits for a missing camera
RARE = 3.5  # frames between keyframes, lately
MIN_TRACKS, WORTH_TRACKING = 3, 1 / 8  # a camera with fewer is idle; the share of its cells that must have a corner


class Keyframes:
    def __init__(self, learnt: Learnt, window: Window, movers: Movers) -> None:
        self._window, self._movers = window, movers
        self._tracker, self._health, self._pairs = learnt.tracker, learnt.health, learnt.pairs
        self._sightings = [0] * len(learnt.rig)  # each camera's, when it was last given new landmarks
        self._frames = self._moving_frames = self._waited = 0
        self._deferred, self._interval = False, RARE

    def is_due(self, kept: list[int], found: list[int], moving: bool) -> bool:
        """For the latest frame, which kept so many of the sightings that each camera found."""
        window, tracker = self._window, self._tracker
        self._frames, self._moving_frames = self._frames + 1, self._moving_frames + moving
        if self._frames == 1:  # what is rejected at once never was a landmark, and new ones there would fare no better
            self._sightings = [had - a + b for had, a, b in zip(self._sightings, found, kept, strict=True)]
        had = sum(count for count, view in zip(self._sightings, tracker.views, strict=True) if view)
        parallax = window.distance(window.keyframes[-1], window.latest) * window.landmarks.typical_inverse_range
        parallax *= 1 if all(kept) or tracker.awaits_a_camera else 2  # the scale may hang on the landmarks alone
        crowded = self._movers.is_crowded(window.latest.stamp) and self._frames >= CROWDED_INTERVAL
        due = parallax > PARALLAX or self._moving_frames >= INTERVAL or crowded or sum(kept) < SHARE * had
        self._waited += due
        # Only a keyframe with all cameras can match them.
        waits = tracker.awaits_a_camera and self._waited < AWAITED and sum(kept) > SHARE**2 * had
        return (due and not waits) or self._has_idle_camera(kept)

    def completes(self, is_keyframe: bool) -> bool:
        """Whether the latest frame is to do a keyframe's adjustment.

        Where keyframes are rare, that waits for the next frame, so that neither takes much longer than the others.
        """
        if is_keyframe:
            self._interval += 0.2 * (self._frames - self._interval)
            linked = (self._window.latest.link is not None) == self._window.links.active
            self._deferred = self._interval > RARE and self._frames > 1 and linked
            return not self._deferred
        return self._deferred and self._frames == 1

    def add(self, has_lengths: bool, dense: bool = False) -> tuple[np.ndarray, bool]:
        """Keep the latest frame. Returns its new landmarks' slots, and whether they may be pixels from fitting.

        A thin overlap lies where lenses are worst, so it is left alone while another sensor `has_lengths`.
        """
        window, tracker, frame = self._window, self._tracker, self._window.latest
        free = window.landmarks.free_slots(window.frames, tracker.parked, tracker.slots // (2 if dense else 3))
        born = tracker.replenish(window, free, self._resting(), dense)
        spared = set(np.flatnonzero(window.calibration.lone & has_lengths).tolist())
        rough = self._pairs.match(window, born, self._health.resting() | spared, self._movers.covered(frame.stamp))
        born = born[frame.sightings.cameras[born, 0] >= 0]
        window.landmarks.add(frame, born, self._movers.suspicion(frame.stamp, frame.sightings, born))
        window.keep()
        window.adjustment.triangulate(frame, born)
        if window.sweeps.free and not rough and len(paired := born[frame.sightings.cameras[born, 1] >= 0]):
            # Cameras that expose apart were matched by a velocity that may be far off.
            errors = np.linalg.norm(window.adjustment.bundle.survey(frame.row.number)[paired], axis=2)
            rough = bool(np.quantile(errors, 0.75) > OUTLIER_ERROR * window.noise)
        counts = zip(frame.sightings.counts(len(tracker.views)), self._sightings, tracker.views, strict=True)
        self._sightings = [new if view else old for new, old, view in counts]
        self._frames = self._moving_frames = self._waited = 0
        return born, rough

    def _resting(self) -> set[int]:
        return self._health.resting() | self._pairs.excluded

    def _has_idle_camera(self, counts: list[int]) -> bool:
        """Whether a camera that tracks next to nothing has a view worth tracking, as after a gap."""
        idle = {index for index, count in enumerate(counts) if count < MIN_TRACKS}
        return bool(idle) and any(
            self._tracker.corner_share(index) > WORTH_TRACKING for index in idle - self._resting()
        )
