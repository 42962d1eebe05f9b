"""Whether an accelerometer is worth listening to, how noisy it is, and what is wrong with it."""

import math
from collections import deque

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.inertial.alignment import Alignment
from mcs_relpose_ros.inertial.model import GRAVITY, ImuModel
from mcs_relpose_ros.inertial.samples import ACCELERATIONS, SILENCE, Samples, roughness, saturated

COARSE = 0.04  # seconds between samples
VIBRATION = 0.18**2  # variance per second; a small drone with its rotors running reaches 0.15**2
MAX_MISFIT, MAX_GRAVITY_ERROR, MAX_BIAS = 9.0, 0.7, 1.0
PATIENCE = 1.5  # seconds of path that must not fit before that is said
LINK_FREEDOM, BAD_LINK = 9, 100.0


class Accelerometer:
    def __init__(self, samples: Samples, model: ImuModel) -> None:
        self._samples, self._model = samples, model
        self.faults: dict[str, Fault] = {}
        """Of the `samples`, and of their `fit` to the images."""
        self._excess = 1.0  # of the noise over what the samples show
        self._bad_links: deque[bool] = deque(maxlen=6)
        self._refusals, self._needed_path = 0, 0.0

    def felt(self, time: float) -> np.ndarray | None:
        """The mean reading about this time, if it can be gravity."""
        readings = self._samples.between(max(time - 0.1, self._samples.accelerations_since), time + 0.1)
        if not len(readings):
            return None
        mean = readings[:, ACCELERATIONS].mean(axis=0)
        return mean if abs(np.linalg.norm(mean) - GRAVITY) < 0.4 * GRAVITY else None

    def is_usable(self, since: float) -> bool:
        """Judge the samples by themselves, and set the model's noise."""
        samples, model = self._samples, self._model
        if samples.accelerations_since > max(since + model.shift, samples.oldest) + samples.hold:
            return False
        readings = samples.between(max(samples.newest - SILENCE, samples.accelerations_since), math.inf)[
            :, ACCELERATIONS
        ]
        size, noise = float(np.linalg.norm(readings.mean(axis=0))), roughness(readings, samples.spacing)
        model.accelerometer_noise = self._excess * max(noise, model.least_accelerometer_noise)
        fault = None
        if samples.spacing > COARSE:
            fault = Fault(Kind.IMU_COARSE, amount=1 / samples.spacing)
        elif 0.8 < size < 1.25 and np.linalg.norm(readings.std(axis=0)) < 0.4:
            fault = Fault(Kind.ACCELEROMETER_UNIT)
        elif size < 0.4 * GRAVITY:
            fault = Fault(Kind.ACCELEROMETER_WEIGHTLESS)
        elif noise > 1e-7 and saturated(readings, 0.2):
            fault = Fault(Kind.ACCELEROMETER_SATURATED)
        self.faults.pop("samples", None)
        if fault or noise > VIBRATION:
            self.faults["samples"] = fault or Fault(Kind.ACCELEROMETER_NOISY)
        return not fault

    def admits(self, found: Alignment, seconds: float) -> bool:
        """Whether it may join, given its fit to so many seconds of the cameras' path."""
        if found.misfit < MAX_MISFIT and abs(np.linalg.norm(found.gravity) - GRAVITY) < MAX_GRAVITY_ERROR:
            if seconds < self._needed_path:
                return False
            self.faults.pop("fit", None)
            self._refusals = 0
            return True
        self._refusals += seconds > PATIENCE
        if self._refusals > 3:
            self.faults["fit"] = Fault(Kind.ACCELEROMETER_DISAGREES)
        return False

    def bears(self, error: float) -> bool:
        """Whether it may stay, given the squared error of its newest link."""
        self._excess = min(max(self._excess * min(error / LINK_FREEDOM, 30) ** 0.2, 1.0), 100.0)
        self._bad_links.append(error > BAD_LINK)
        if sum(self._bad_links) < 3 and np.linalg.norm(self._model.accelerometer_bias) < MAX_BIAS:
            return True
        self.faults["fit"], self._needed_path, self._excess = Fault(Kind.ACCELEROMETER_DISAGREES), 2.5, 1.0
        self._bad_links.clear()
        return False
