"""The rotation angle between two views, from a gyro whose bias and mount may be unknown."""

from collections import deque

import numpy as np

from mcs_relpose_ros.evaluation.metrics import alignment
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import log_so3, quaternion_to_rotation
from mcs_relpose_ros.inertial._preintegration import rotations
from mcs_relpose_ros.inertial.samples import Samples, as_reading
from mcs_relpose_ros.io import Gyro, Orientation

_MEMORY = 100  # pairs


class GyroTurns:
    """Integrates a recording's IMU samples between its frames."""

    def __init__(self, rig: Rig) -> None:
        self._samples, self._shift = Samples(), rig.imu_time_shift + rig.cameras[0].time_shift

    def add(self, item: Gyro | Orientation) -> None:
        if isinstance(item, Orientation):
            self._samples.add_attitude(item.stamp, quaternion_to_rotation(item.quaternion))
        elif rate := as_reading(item.rate, "a gyro rate"):
            self._samples.add_rate(item.stamp, rate, None)

    def between(self, first: int, second: int) -> np.ndarray | None:
        """The rotation vector of the later pose in the earlier, or None if samples are lacking."""
        samples = self._samples
        start, end = samples.seconds(first) + self._shift, samples.seconds(second) + self._shift
        if not samples.count or start < samples.oldest - samples.hold or end > samples.newest + samples.hold:
            return None
        vectors, widest = rotations(samples.table, np.array([[start, end]]), np.zeros(3))
        return vectors[0] if widest[0] <= samples.max_spacing else None


class GyroBias:
    """Learns the bias from the images' own rotations, so that the truth has no part in a gyro's angle."""

    def __init__(self, rig: Rig) -> None:
        self._R_body_imu = rig.R_body_imu
        self._rates: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)

    def angle(self, turn: np.ndarray, seconds: float, R_seen: np.ndarray | None) -> float:
        """Of the gyro's `turn`, less the bias. `R_seen` is the pair's rotation as estimated without an angle."""
        if R_seen is not None:
            self._rates.append((turn / seconds, -log_so3(R_seen) / seconds))
        if self._rates:
            measured, seen = np.transpose(self._rates, (1, 0, 2))
            mount = alignment(seen, measured)[:3, :3] if self._R_body_imu is None else self._R_body_imu
            turn = turn - seconds * np.median(measured - seen @ mount, axis=0)
        return min(float(np.linalg.norm(turn)), np.pi)
