"""All that is known of the sensors. It outlives a loss, a restart and a numerical failure."""

from mcs_relpose_ros.faults import Fault
from mcs_relpose_ros.frontend.tracker import Tracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.inertial.accelerometer import Accelerometer
from mcs_relpose_ros.inertial.gyro import Gyro
from mcs_relpose_ros.sensors.ground import Heights
from mcs_relpose_ros.sensors.health import Health
from mcs_relpose_ros.sensors.pairs import Pairs
from mcs_relpose_ros.sensors.wheel_samples import WheelSamples
from mcs_relpose_ros.window.instruments import Instruments


class Learnt:
    def __init__(self, rig: Rig, tracker: Tracker, calibrate: bool) -> None:
        self.rig, self.tracker = rig, tracker
        self.instruments = Instruments(rig, tracker.slots, calibrate, bool(tracker.pairs))
        links = self.instruments.links
        self.health, self.pairs = Health(rig), Pairs(rig, tracker)
        self.gyro = Gyro(links.samples, links.model, rig)
        self.accelerometer, self.wheels = Accelerometer(links.samples, links.model), WheelSamples(rig)
        self.heights = Heights(rig, calibrate)
        self.note_sound()

    @property
    def faults(self) -> list[Fault]:
        return [
            *self.health.faults,
            *self.pairs.faults,
            *self.heights.faults,
            *self.gyro.faults.values(),
            *self.accelerometer.faults.values(),
        ]

    def restart(self) -> None:
        """The clock starts afresh, so the images and the samples that are at hand are of no use."""
        for part in self.tracker, self.health, self.pairs, self.gyro, self.wheels:
            part.restart()

    def note_sound(self) -> None:
        """The present values are worth going back to."""
        self._sound = self.instruments.state.constants.copy()

    def roll_back(self) -> None:
        """After a numerical failure."""
        instruments = self.instruments
        instruments.state.constants[:], instruments.prior = self._sound, None
        instruments.calibration.arrive()
        instruments.links.leave_world()
        self.tracker.restart()
