"""What the motion so far, the IMU and the wheels say of a frame before its images do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.geometry.poses import between, exp_se3, rotation_angle, separation
from mcs_relpose_ros.odometry.gaps import Gap
from mcs_relpose_ros.sensors.imu import Imu
from mcs_relpose_ros.sensors.wheels import Wheels
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import Window

MAX_PREDICTION = 1.0  # seconds for which the last velocity is a good guess
MAX_GUESS = 3.0  # and for which it is better than none
VISIBLE_FLOW = 0.002  # radians a frame: a rig that moves this fast cannot give the same image twice
# Of a linear and an angular velocity: how well it is known, and as a share of itself, and how fast it may change.
JITTERS, SHARES, ACCELERATIONS = (0.05, 0.05), (0.07, 0.1), (1.0, 1.0)
SETTING_OFF, HUNCH, MEASUREMENT = 1.0, 6.0, 10.0  # the most that it costs to contradict a rest, a motion and a sensor
RESTING = 0.01  # m/s and rad/s
OVERCONFIDENCE = 2.0  # of a sensor's standard deviations


@dataclass(eq=False, slots=True)
class Prediction:
    motion: np.ndarray
    """The frame's Motion record."""
    start: np.ndarray
    """The pose of the latest frame, which is so many `seconds` old. The last measured velocity is of an `age`."""
    seconds: float
    age: float
    is_good: bool
    """To look for the tracks where it puts them."""
    metric: bool
    crowded: bool
    after_gap: bool
    jitters: Sequence[float]
    by_imu: bool = False
    by_wheels: bool = False
    measured: Callable[[], tuple[float, float]] = lambda: (math.inf, math.inf)
    """The standard deviations of the position and the rotation, as far as sensors gave them."""

    @property
    def pose(self) -> np.ndarray:
        return self.motion["pose"].reshape(4, 4)

    def sigmas(self, at_once: bool = False) -> list[float]:
        """Of the position and the rotation, by a steady motion. `at_once` allows no time for a change of speed."""
        age = min(self.age, 0.05) if at_once else self.age
        parts = zip(self.jitters, SHARES, ACCELERATIONS, self.errors(self.start), strict=True)
        return [
            (jitter + acceleration * age) * self.seconds + share * size for jitter, share, acceleration, size in parts
        ]

    def errors(self, pose: np.ndarray) -> tuple[float, float]:
        return separation(self.pose, pose, np.zeros(3)), rotation_angle(between(self.pose, pose))

    def surprise(self, pose: np.ndarray, at_once: bool = False) -> float:
        """What a pose costs, in nats."""
        errors = self.errors(pose)
        steady, measured = self.sigmas(at_once), [OVERCONFIDENCE * sigma for sigma in self.measured()]
        if not self.metric:  # the length of a motion is then open, but not whether there is one
            steady[0] += (length := separation(self.start, pose, np.zeros(3)))
            measured[0] += length
        costs = [
            min(0.5 * (error / sensed) ** 2, MEASUREMENT)
            if sensed < guessed
            else min(0.5 * (error / guessed) ** 2, HUNCH)
            for error, guessed, sensed in zip(errors, steady, measured, strict=True)
        ]
        return max(costs)

    def cost(self, pose: np.ndarray) -> float:
        """As `surprise`. But a rig that seemed to stand may have set off unnoticed, unless a sensor says otherwise."""
        surprise, sensed = self.surprise(pose), self.by_imu or self.by_wheels
        stood = not sensed and max(self.errors(self.start)) < RESTING * self.seconds
        return min(surprise, SETTING_OFF) if stood else surprise


class Predictor:
    def __init__(self, window: Window, imu: Imu, wheels: Wheels) -> None:
        self._window, self._imu, self._wheels = window, imu, wheels
        self._jitters = list(JITTERS)  # a hand shakes far more than a car

    def predict(self, frame: Frame, gap: Gap | None, metric: bool, crowded: bool) -> Prediction:
        """Also leaves the open frame at the predicted pose."""
        latest, imu, wheels = self._window.latest, self._imu, self._wheels
        seconds, twist = frame.seconds_since(latest), latest.twist
        age = gap.seconds(frame.stamp) if gap else seconds if twist is not None else MAX_GUESS
        if twist is None and gap:
            twist = gap.twist
        if twist is not None and seconds < MAX_GUESS:
            frame.pose[:], frame.row.sweep[:] = latest.pose @ exp_se3(twist, seconds), twist
        steady = latest.twist is not None and seconds < MAX_PREDICTION
        by_imu, turn = imu.predict(frame)
        rolled = wheels.motion(latest.stamp, frame.stamp, imu.reading)
        if rolled is not None and (gap or not (steady or by_imu)):
            frame.pose[:] = latest.pose @ rolled
        elif rolled is not None and not by_imu:
            frame.pose[:3, 3] = (latest.pose @ rolled)[:3, 3]

        def measured() -> tuple[float, float]:
            position, rotation = math.inf, math.inf if turn.R_old_new is None else turn.angle_sigma + 0.01 * seconds
            if rolled is not None:
                return math.sqrt(wheels.covariance()[0, 0]), rotation
            if by_imu and (drift := gap.drift if gap else imu.drift()):
                position = math.sqrt(drift.pose_covariance(seconds)[0, 0]) + 0.02 * seconds
            return position, rotation

        flags = steady or by_imu, metric, crowded, gap is not None or seconds > MAX_PREDICTION
        sensors = by_imu, rolled is not None, measured
        return Prediction(frame.row.motion.copy(), latest.pose, seconds, age, *flags, tuple(self._jitters), *sensors)

    def learn(self, prediction: Prediction, pose: np.ndarray) -> None:
        """From a frame that was located beyond doubt."""
        if prediction.is_good and not (prediction.crowded or prediction.after_gap):
            for index, error in enumerate(prediction.errors(pose) if prediction.metric else ()):
                change = min(error / prediction.seconds, 3 * self._jitters[index]) ** 2 - self._jitters[index] ** 2
                self._jitters[index] = max(math.sqrt(self._jitters[index] ** 2 + 0.1 * change), JITTERS[index])


def is_moving(window: Window) -> bool:
    if len(window.recent) < 2 or (twist := window.latest.twist) is None:
        return False
    x, y, z, p, q, r = twist.tolist()
    flow = math.hypot(x, y, z) * window.landmarks.typical_inverse_range + math.hypot(p, q, r)
    return flow * window.latest.seconds_since(window.recent[-2]) > VISIBLE_FLOW
