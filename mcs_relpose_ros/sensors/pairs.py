"""Matches new landmarks across cameras, and checks each pair before its matches may set the scale."""

import math
from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.frontend.tracker import Tracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.sensors.pair_fit import epipolar_angles
from mcs_relpose_ros.sensors.pair_look import GROSS_ERROR, MIN_MATCHES, POOR_ERROR, Look
from mcs_relpose_ros.window.landmarks import TRUSTED
from mcs_relpose_ros.window.state import TOGETHER
from mcs_relpose_ros.window.window import Window

GOOD_YIELD, POOR_YIELD = 0.4, 0.15  # of the landmarks in the other camera's view, the share that is found there
MAX_TURN, MAX_ZOOM = math.radians(3.5), 0.06  # more is not a calibration that is a little off
LENS_BIAS = 16  # on the variances of a fit to one view, which the errors of the lenses mislead
MAX_LAG = 3  # frames
WIDE = math.radians(0.13)  # a doubt about where two cameras point
WITNESSES = 10
PAUSE = 25  # frames between two examinations of a pair
ACQUITTALS = 4  # examinations in a row that a pair must pass once it was named


@dataclass(eq=False)
class _Pair:
    examined_at: int | None = None
    barred: bool = False
    verdict: Fault | None = None
    """Why it is barred, once that is known."""
    acquittals: int = 0
    inquiry: Look | None = None
    """A look that did not fit as calibrated. Its images are compared with the other camera's next ones."""


class Pairs:
    def __init__(self, rig: Rig, tracker: Tracker) -> None:
        self._rig, self._tracker, self._frames = rig, tracker, 0
        self._pairs = {(min(pair), max(pair)): _Pair() for pair in tracker.pairs}
        self.bans = 0
        """Counts the times that a pair has turned out wrong, after it may have shaped a window."""

    @property
    def faults(self) -> list[Fault]:
        return [pair.verdict for pair in self._pairs.values() if pair.verdict]

    @property
    def excluded(self) -> set[int]:
        """Of each barred pair, the camera to blame or else the later one: its images would contradict the other's."""
        return {self._culprit(key) for key, pair in self._pairs.items() if pair.barred}

    def restart(self) -> None:
        for pair in self._pairs.values():
            pair.inquiry = None

    def match(self, window: Window, born: np.ndarray, resting: set[int], covered: set[int]) -> bool:
        """Find the latest frame's new landmarks in the overlapping cameras. Returns whether a pair is in doubt.

        No pair is judged while an object has `covered` both views: it may be too near to be matched.
        """
        tracker, cameras, wide = self._tracker, window.latest.sightings.cameras, False
        for host, guest in tracker.pairs:
            if not (tracker.views[host] and tracker.views[guest]) or guest in resting:
                continue
            pair = self._pairs[key := (min(host, guest), max(host, guest))]
            new = pair.examined_at is None
            due = (new or self._frames - (pair.examined_at or 0) >= PAUSE) and not covered.issuperset(key)
            if pair.barred and due:
                self._examine(window, key)
            slots = born[(cameras[born, 0] == host) & (cameras[born, 1] < 0)]
            if not len(slots) or self.excluded & {host, guest}:
                continue
            tried, found = tracker.pair_up(window, host, guest, slots)
            poor = found < POOR_YIELD * tried and not self._is_borne_out(window, key)
            if due and (new or poor) and tried >= MIN_MATCHES:
                pair.examined_at = self._frames
                if not self._is_plainly_right(window, host, guest, slots, found / tried):
                    cameras[slots, 1] = -1
                    self._examine(window, key)
                    tried, found = (0, 0) if pair.barred else tracker.pair_up(window, host, guest, slots)
            if poor and found < min(POOR_YIELD * tried, MIN_MATCHES) and not covered:
                cameras[slots, 1] = -1  # chance finds as many
            wide |= window.calibration.doubts(host, guest)[0] > WIDE
        return wide

    def advance(self, window: Window) -> None:
        """Call it once a frame, when the images are loaded."""
        self._frames += 1
        for key, pair in self._pairs.items():
            if not (look := pair.inquiry):
                continue
            lag = self._frames - (pair.examined_at or 0)
            if verdict := look.lag(lag):
                self._bar(window, key, verdict)
            elif lag >= MAX_LAG:
                pair.inquiry = None
                if pair.barred:
                    self._bar(window, key, look.mix_up or Fault(Kind.EPIPOLAR, look.names, look.fit.error))

    def _is_borne_out(self, window: Window, key: tuple[int, int]) -> bool:
        """Whether proven landmarks fit both cameras. New ones that do not are then on a window, or too near."""
        shared = (np.sort(window.latest.sightings.cameras) == key).all(axis=1)
        return bool(np.count_nonzero(window.landmarks.trust[shared] > TRUSTED) >= WITNESSES)

    def _is_plainly_right(self, window: Window, host: int, guest: int, slots: np.ndarray, share: float) -> bool:
        seen, free = window.latest.sightings, window.sweeps.free
        if share < (POOR_YIELD if free else GOOD_YIELD) or Look.other_size(self._rig, (host, guest)):
            return False
        if free:
            return True  # the relative pose is still being found
        poses, rows = window.state.camera_poses(window.latest), seen.table[slots[seen.cameras[slots, 1] >= 0]]
        rays = rows["ray"][:, 0] @ poses[host, :, :3].T, rows["ray"][:, 1] @ poses[guest, :, :3].T
        errors, _ = epipolar_angles(*rays, poses[guest, :, 3] - poses[host, :, 3])
        return bool(np.median(np.abs(errors) / rows["pixel_angle"][:, 1]) <= POOR_ERROR)

    def _examine(self, window: Window, key: tuple[int, int]) -> None:
        """Match in the widest band, and either name a mistake or start the later camera from a better mount."""
        pair, calibration, (host, guest) = self._pairs[key], window.calibration, key
        pair.examined_at = self._frames
        if verdict := Look.other_size(self._rig, key):
            return self._bar(window, key, verdict)
        look = Look(self._rig, self._tracker, window, key)
        if verdict := look.flip() or look.swap():
            pair.acquittals = 0
            return self._bar(window, key, verdict)
        if not look.has_matches:
            return None
        fit, times = look.fit, window.latest.delays + calibration.shifts
        if fit.given < POOR_ERROR or abs(times[host] - times[guest]) > TOGETHER:
            # A lag does not show while the rig stands, or turns along the baseline.
            pair.acquittals += 1
            if pair.acquittals >= ACQUITTALS or not pair.verdict:
                pair.barred, pair.verdict = False, None
            return None
        pair.acquittals, pair.inquiry = 0, look.kept()
        mild = np.linalg.norm(fit.change[:3]) < MAX_TURN and abs(fit.change[3]) < MAX_ZOOM
        if look.mix_up or fit.error > GROSS_ERROR or not (mild or fit.given < GROSS_ERROR):
            self._bar(window, key, None)
        elif not pair.barred and calibration.enabled and mild and fit.error < min(POOR_ERROR, 0.6 * fit.given):
            window.remount(guest, fit.change, LENS_BIAS * fit.covariance, window.latest)
        return None

    def _bar(self, window: Window, key: tuple[int, int], verdict: Fault | None) -> None:
        pair = self._pairs[key]
        self.bans += not pair.barred
        pair.barred, pair.verdict = True, pair.verdict or verdict  # one cause, however the later looks differ
        pair.inquiry = None if verdict else pair.inquiry
        window.drop_camera(self._culprit(key))

    def _culprit(self, key: tuple[int, int]) -> int:
        verdict = self._pairs[key].verdict
        first = verdict and verdict.kind is Kind.FLIPPED and verdict.sensors[0] == camera_name(self._rig, key[0])
        return key[0] if first else key[1]
