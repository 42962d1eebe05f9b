"""Tells the user when the odometry's conditions change."""

from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.odometry.step import Step

PATIENCE = 3  # frames that a camera may give nothing before it is reported
SCALE_WARNINGS = {
    "unobserved": "no metric scale has been seen yet, so translations have an arbitrary size until the rig turns",
    "speed": "the motion hides the scale, which is taken from the previous speed until the rig turns",
}


class Watch:
    def __init__(self, rig: Rig) -> None:
        self._names = [camera_name(rig, index) for index in range(len(rig))]
        self._idle = [0] * len(rig)
        self._lost = False
        self._scale_source = ""

    def update(self, step: Step) -> list[str]:
        """A sentence for each condition that begins with this step."""
        was_lost, self._lost = self._lost, step.status == "lost"
        if self._lost:
            return [] if was_lost else ["tracking is lost (darkness, blur or too fast a motion); the pose is held"]
        warnings = []
        for index, in_use in enumerate(step.cameras):
            self._idle[index] = 0 if in_use else self._idle[index] + 1
            if self._idle[index] == PATIENCE:
                warnings.append(f"{self._names[index]} gives no features (dead, covered or dark); using the others")
        if step.status == "tracking" and step.scale_source != self._scale_source:
            self._scale_source = step.scale_source
            if step.scale_source in SCALE_WARNINGS:
                warnings.append(SCALE_WARNINGS[step.scale_source])
        return warnings
