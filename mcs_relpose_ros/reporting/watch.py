"""Tells the user when the odometry's conditions change."""

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.reporting.step import Step

PATIENCE = 3  # frames that a camera's images may give nothing, or the scale be missing, before it is reported
ABSENT_FRAMES, ABSENCE = 8, 500_000_000  # and for which it may send none: it may merely be slower than the others
PAUSE = 10_000_000_000  # nanoseconds that a fault must be absent before it is announced again
_SCALES = {"unobserved": Kind.NO_SCALE, "speed": Kind.HIDDEN_SCALE}


class Watch:
    def __init__(self, rig: Rig) -> None:
        self._names = [camera_name(rig, index) for index in range(len(rig))]
        self._idle = [(0, 0, 0, False)] * len(rig)  # since it was last of use: the stamp, frames, images, whether said
        self._lost = False
        self._scale_source, self._scale_frames = "", 0
        self._last_seen: dict[tuple[Kind, tuple[str, ...]], int] = {}

    def update(self, step: Step, stamp: int, sent: list[bool], faults: list[Fault], suspended: bool) -> list[Fault]:
        """Each condition that begins with this step, in which some cameras `sent` an image.

        While a camera is `suspended` for a fault that is or will be named, its symptoms are not.
        """
        news = [fault for fault in faults if self._is_news(fault, stamp)]
        news += [event for event in step.events if event.kind is not Kind.LOST or not (self._lost or suspended)]
        self._lost = step.status == "lost"
        if self._lost or suspended:
            return news
        for index, in_use in enumerate(step.cameras):
            since, frames, images, said = (stamp, 0, 0, False) if in_use else self._idle[index]
            since, frames, images = since or stamp, frames + (not in_use), images + (sent[index] and not in_use)
            idle = images >= PATIENCE or (frames >= ABSENT_FRAMES and abs(stamp - since) > ABSENCE)
            if idle and not said:
                news.append(Fault(Kind.IDLE, (self._names[index],)))
            self._idle[index] = since, frames, images, idle
        if step.status == "tracking":
            self._scale_frames = self._scale_frames + 1 if step.scale_source == self._scale_source else 1
            self._scale_source = step.scale_source
            if self._scale_frames == PATIENCE and step.scale_source in _SCALES:
                working = sum(not said and images < PATIENCE for _, _, images, said in self._idle)
                remedy = "the rig turns" if working > 1 else "a second camera works"
                news.append(Fault(_SCALES[step.scale_source], amount=remedy))
        return news

    def _is_news(self, fault: Fault, stamp: int) -> bool:
        last, self._last_seen[fault[:2]] = self._last_seen.get(fault[:2]), stamp
        return last is None or not 0 <= stamp - last <= PAUSE
