"""The ground as an odometer: with the first camera's height it gives lengths, and with known lengths the height."""

import math
from collections import deque

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.frontend.tracker import Tracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.sensors.ground_look import CAMBER, SHIFTS, Passage, Plane, ground_axes, measure
from mcs_relpose_ros.window.odometer import Leg, Odometer
from mcs_relpose_ros.window.scale import METRIC_SIGMA, Scale
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import Window

ANY_ROLL, ROLLING = 0.15, 0.01  # radians: of the ground against the cameras' own axes, and from one look to the next
STEEPEST = 0.5  # the sine between the way and the ground, as the cameras' axes suggest it
KNOWN_SCALE = 0.015  # relative; the ground alone cannot give that
LOOKS, REMEMBERED = 5, 60  # that it takes to know a height, or to overrule a scale; and that are kept
STEADY, WRONG = 0.05, 0.05  # relative: the scatter of a height that does not change, and a given one's error
LONG_WAY = 10.0  # heights for which it must not have changed
PAUSES = 4, 64  # keyframes between looks while the height is only learnt


class Heights:
    """What is known of the ground. It outlives a window."""

    def __init__(self, rig: Rig, learn: bool) -> None:
        self.given, self.learn, self._name = rig.camera_height, learn, camera_name(rig, 0)
        self.down, self.roll_sigma = nominal_down(rig), ANY_ROLL
        """In the body."""
        self.measured: deque[float] = deque(maxlen=REMEMBERED)
        """Metres, while other sensors gave the scale."""
        self._way, self.learnt = 0.0, 0.0
        """Zero unless the height has stayed the same: a drone has none."""

    @property
    def faults(self) -> list[Fault]:
        wrong = self.given and self.learnt and abs(self.learnt / self.given - 1) > WRONG
        return [Fault(Kind.HEIGHT, (self._name,), self.learnt)] if wrong else []

    def note(self, metres: float, way: float) -> None:
        """A height, so many metres from the last one."""
        self.measured.append(metres)
        middle, self._way = float(np.median(self.measured)), self._way + way
        steady = np.mean(np.abs(np.log(np.divide(self.measured, middle))) < STEADY) >= 0.75
        self.learnt = middle if steady and len(self.measured) >= LOOKS and self._way > LONG_WAY * middle else 0.0

    def turn(self, plane: Plane, axes: np.ndarray) -> None:
        """`axes` are those of the look, in the body."""
        share = self.roll_sigma**2 / (self.roll_sigma**2 + plane.roll_sigma**2)
        self.down = axes[:, 1:] @ (math.sin(share * plane.roll), math.cos(share * plane.roll))
        self.roll_sigma = math.hypot(self.roll_sigma * math.sqrt(1 - share), ROLLING)


class Ground:
    def __init__(self, heights: Heights, odometer: Odometer, tracker: Tracker, window: Window, scale: Scale) -> None:
        self._heights, self._odometer, self._tracker = heights, odometer, tracker
        self._window, self._scale = window, scale
        self._kept: tuple[Frame, list[list[np.ndarray] | None]] | None = None
        self._looks: deque[tuple[Frame, Frame, float, float]] = deque(maxlen=LOOKS)
        """In a row: two keyframes, the way between them in heights, and its relative error."""
        self._pause, self._waited, self._failures = 1, 0, 0
        self._noted_at: np.ndarray | None = None

    @property
    def in_use(self) -> bool:
        """Whether it has measured one of the last lengths."""
        return any(frame in self._odometer.legs for frame in self._window.keyframes[-2:] + self._window.frames[-1:])

    def keep(self) -> None:
        """The latest frame has become a keyframe."""
        heights, views, self._waited = self._heights, self._tracker.views, self._waited + 1
        wanted = heights.given or (heights.learn and self._scale.metric)
        if wanted and self._waited >= self._pause:
            pyramids = [[level.copy() for level in view.pyramid] if view else None for view in views]
            self._kept, self._waited = (self._window.latest, pyramids), 0

    def observe(self, last: Frame, frame: Frame, aided: bool) -> None:
        """The frame is to be the next keyframe. The scale may be `aided` by the wheels."""
        kept, self._kept, heights, scale = self._kept, None, self._heights, self._scale
        if not kept or kept[0] is not self._window.keyframes[-1]:
            return
        before = [view.pyramid if view else None for view in self._tracker.previous]
        expected = self._expected()
        plane = self._look(*kept, frame, expected)
        if not plane and last is not kept[0] and heights.given:  # a low camera leaves its ground behind sooner
            plane = self._look(last, before, frame, expected)
        known = scale.metric and (aided or 0 < scale.sigma < KNOWN_SCALE)
        if plane and known:
            here = frame.pose[:3, 3].copy()
            heights.note(
                plane.height, float(np.linalg.norm(here - (here if self._noted_at is None else self._noted_at)))
            )
            self._noted_at = here
        idle = not heights.given or (known and not aided)
        settled = not plane or len(heights.measured) >= LOOKS
        self._pause = 1 if not idle else min(3 * self._pause, PAUSES[1]) if settled else PAUSES[0]
        if not plane:
            self._looks.clear()
            return
        self._looks.append((kept[0], frame, self._length(kept[0], frame) / plane.height, plane.sigma))
        if heights.given and not heights.faults:
            self._use(plane, kept[0], frame, known)

    def _use(self, plane: Plane, start: Frame, frame: Frame, known: bool) -> None:
        given, scale, odometer = self._heights.given, self._scale, self._odometer
        ratio = given * odometer.gain / plane.height
        fits = scale.metric and abs(math.log(ratio)) < 3 * math.hypot(plane.sigma, scale.sigma, CAMBER)
        self._failures = 0 if fits or known or not scale.metric else self._failures + 1
        if self._failures >= LOOKS and self._agree(LOOKS):
            scale.forget()  # all that speaks against the ground is a scale that was carried, or hardly seen
        if not scale.metric and self._agree(2) and plane.sigma < METRIC_SIGMA:
            scale.adopt_length(ratio, odometer)
            fits, self._failures = True, 0
        if fits:
            metres = given * self._looks[-1][2]
            odometer.legs[frame] = Leg(start, metres, plane.sigma * metres)

    def _agree(self, count: int) -> bool:
        """Whether so many looks in a row give the same height."""
        looks = [look for look in self._looks if look[0] in self._window.keyframes][-count:]
        logs = [math.log(self._length(old, new) / way + 1e-12) for old, new, way, _ in looks]
        return len(looks) == count and max(logs) - min(logs) < 4 * max(look[3] for look in looks)

    def _expected(self) -> float | None:
        if not self._looks or self._looks[-1][0] not in self._window.keyframes:
            return None
        old, new, way, _ = self._looks[-1]
        return self._length(old, new) / way

    def _length(self, old: Frame, new: Frame) -> float:
        return float(np.linalg.norm(self._odometer.way(old.pose, new.pose)))

    def _look(
        self, old: Frame, pyramids: list[list[np.ndarray] | None], new: Frame, expected: float | None
    ) -> Plane | None:
        window, heights, tracker = self._window, self._heights, self._tracker
        way = self._odometer.way(old.pose, new.pose) @ new.pose[:3, :3]
        length = float(np.linalg.norm(way))
        if abs(way @ heights.down) >= STEEPEST * length or (expected and length > SHIFTS[1] * expected):
            return None
        axes, metres = ground_axes(way, heights.down), heights.given or heights.learnt or expected or math.inf
        lower = (window.state.mounts["centre"] - self._odometer.point) @ axes[:, 2] / metres
        poses = np.stack([window.state.camera_poses(old), window.state.camera_poses(new)], axis=1)
        passages = [
            Passage(camera, tracker.grids[i], (before, view.pyramid), poses[i], 1 - lower[i])
            for i, (camera, before, view) in enumerate(
                zip(window.calibration.cameras(), pyramids, tracker.views, strict=True)
            )
            if before and view and lower[i] < 0.9
        ]
        plane = measure(passages, new.pose[:3, :3] @ axes[:, 2], heights.roll_sigma, expected) if passages else None
        if plane:
            heights.turn(plane, axes)
        return plane


def nominal_down(rig: Rig) -> np.ndarray:
    """By the wheels' frame, or else by the cameras: the ground is at the bottom of their images, or before them."""
    if rig.T_body_wheels is not None:
        return -rig.T_body_wheels[:3, 2]
    axes = np.mean([camera.T_body_camera[:3, :3] for camera in rig.cameras], axis=0)
    down = axes[:, 1] + 0.3 * axes[:, 2]
    return down / (np.linalg.norm(down) + 1e-12)
