"""The part of the estimate that is of the sensors, and outlives any window."""

from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.window.calibration import Calibration
from mcs_relpose_ros.window.links import Links
from mcs_relpose_ros.window.odometer import Odometer
from mcs_relpose_ros.window.prior import Prior
from mcs_relpose_ros.window.sensor import Sensor
from mcs_relpose_ros.window.state import State

KEYFRAMES = 7
RECENT = 3  # located frames that are kept whether or not they are keyframes


class Instruments:
    def __init__(self, rig: Rig, slots: int, calibrate: bool, across: bool = True) -> None:
        self.rig, self.state = rig, State(rig, KEYFRAMES + RECENT + 2, slots)
        self.calibration = Calibration(rig, self.state, calibrate, across)
        self.links = Links(rig, self.state, calibrate)
        self.wheels = Odometer(
            self.state, 0, self.state.middle if rig.T_body_wheels is None else rig.T_body_wheels[:3, 3]
        )
        self.ground = Odometer(self.state, 1, rig.cameras[0].T_body_camera[:3, 3])
        self.sensors: list[Sensor] = [self.links, self.wheels, self.ground]
        self.prior: Prior | None = None
        """What earlier windows showed of them."""
