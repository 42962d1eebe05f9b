"""The rig as it was given, and as the running odometry has refined it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io.calibration.save import save_rig
from mcs_relpose_ros.ros.base_frame import with_body_at
from mcs_relpose_ros.ros.files import new_file


class Calibration:
    """Its rigs have the base frame as their body, so that the odometry estimates that frame's motion."""

    def __init__(self, rig: Rig, T_base_body: np.ndarray) -> None:
        self.rigs = (with_body_at(rig, T_base_body),) * 2
        """The given and the refined one. The estimator's thread replaces them together."""
        self._body, self._T_base_body = rig.body, T_base_body

    @property
    def given(self) -> Rig:
        return self.rigs[0]

    def save(self) -> Path:
        """Write the refined rig, in the calibration's own body frame, to a file that did not exist before."""
        path = new_file("calibration", ".yaml")
        save_rig(replace(with_body_at(self.rigs[1], inverse(self._T_base_body)), body=self._body), path)
        return path
