"""The numbers of a calibration that can be estimated, and how far each is likely to be off.

Each camera has five: radians about three axes, the logarithm of its focal length, and seconds. Then come the readout,
which all cameras share, and the gain and the clock of each odometer. All count from the given calibration.
"""

import math

import numpy as np

from mcs_relpose_ros.geometry import Rig

CAMERA, ROTATION, DISPARITY, SHIFT = 5, slice(0, 3), 1, 4
MIN_OVERLAP = 0.2
_UNITS = np.array([*[math.pi / 180] * 3, 0.01, 0.001])  # the tables are in degrees, per cent and milliseconds

# Standard deviations, for a camera that overlaps another and for a lone one.
_BIASES = (0.008, 0.012, 0.012, 0.03, 0.2), (0.02, 0.02, 0.02, 0.2, 0.2)
"""What the errors of a lens can pass for."""
_GIVES = ((0.024, 0.012, 0.024, 0, 0),) * 2
"""Of a good number, as far as it is estimated. Of a pair the later camera gives, unless lone ones could push it."""
_DOUBTS = (0.012, 0.024, 0.018, 0.045, 0.3), (0.35, 0.35, 0.35, 0.5, 1.0)
"""Of a good number, for all that hangs on it. No overlap checks a lone camera, and straight motion only in part."""
_SPREADS = (1, 1, 1, 2, 20), (0.5, 0.5, 0.5, 2, 20)
"""Of a wrong number."""
_COMMON = (0.7, 0.7, 0.7, 1, 0)
"""The bias of a change of all cameras alike, about the body's axes."""
_POWERS = (1, 2, 1, 1, 2), (2, 2, 2, 2, 2)
"""Of the sightings' noise, by which a bias grows: faster where only the motion shows the number."""
_READOUT = {"bias": 0.001, "doubt": 0.001, "spread": 0.03}
_ODOMETERS = {"bias": (0.002, 0.002, 0.005, 1), "doubt": (0.03, 0.05, 0.02, 1e-6)}


class Numbers:
    def __init__(self, rig: Rig, across: bool) -> None:
        """Unless landmarks are matched `across` cameras, every camera is lone."""
        count, partners = len(rig), [_partner(rig, index) if across else None for index in range(len(rig))]
        self.lone = np.array([partner is None for partner in partners])
        self.has_lone = bool(self.lone.any())
        self.turn_axes = [_turn_axes(rig, index, partner) for index, partner in enumerate(partners)]
        readout, odometers = CAMERA * count, len(_ODOMETERS["bias"])
        self.of_odometers = slice(readout + 1, None)

        self.steps = np.zeros((6 * count + odometers, readout + 1 + odometers))
        """Turns the numbers into steps of the calibration's blocks."""
        for index, axes in enumerate(self.turn_axes):
            own = self.steps[6 * index : 6 * index + 5, CAMERA * index : CAMERA * (index + 1)]
            own[:], own[:3, :3], self.steps[6 * index + 5, readout] = np.eye(CAMERA), axes.T, 1
        self.steps[6 * count :, self.of_odometers] = np.eye(odometers)
        self.of_steps = np.linalg.pinv(self.steps)

        def table(rows: tuple, of_readout: float, of_odometers: tuple, units: np.ndarray | int = _UNITS) -> np.ndarray:
            return np.concatenate([(np.array(rows)[self.lone.astype(int)] * units).ravel(), [of_readout], of_odometers])

        self.biases = table(_BIASES, _READOUT["bias"], _ODOMETERS["bias"])
        self.doubts = table(_DOUBTS, _READOUT["doubt"], _ODOMETERS["doubt"])
        self.spreads = table(_SPREADS, _READOUT["spread"], (1.0, 0, 0, 0))
        self.powers = table(_POWERS, 1, (0,) * odometers, 1)
        self.gives = table(_GIVES, 0, _ODOMETERS["doubt"])
        self.odds = table(((1, 1, 1, 1, 0.6),) * 2, 0.7, (0.6,) * odometers, 1)
        """On a number's surprise. At a steady speed a time mimics a turn, which is the likelier fault."""
        self.odds[:CAMERA] *= 0.8  # in a tie, the first camera defines the body
        for index, partner in enumerate(partners):
            self.gives[CAMERA * index : CAMERA * (index + 1)] *= not self.has_lone and (partner or 0) < index

        alike = self.of_steps[:, : 6 * count] @ np.tile(np.eye(6)[:, :CAMERA], (count, 1))
        self.common = alike * (_UNITS * _COMMON) ** 2 @ alike.T
        self._turns = np.abs(alike[:, ROTATION]).sum(axis=1) > 1e-6
        self._apart = np.eye(len(alike)) - alike[:, ROTATION] @ alike[:, ROTATION].T / count

    def prior(self, wrong: np.ndarray, wary: bool = False) -> np.ndarray:
        """The covariance of the numbers, given which are wrong."""
        prior = np.diag(np.where(wrong, self.spreads, self.doubts if wary else self.gives) ** 2)
        # The images hardly show a turn of all cameras together. Without a good one, their mean stays.
        return self._apart @ prior @ self._apart if wrong[self._turns].all() and not wary else prior


def _partner(rig: Rig, index: int) -> int | None:
    overlaps = rig.overlaps[index] * (rig.baselines[index] > 1e-3)
    return int(overlaps.argmax()) if overlaps.max() > MIN_OVERLAP else None


def _turn_axes(rig: Rig, index: int, partner: int | None) -> np.ndarray:
    """Rows in the body: along the baseline, the axis whose turn shifts every disparity, and along the view."""
    T = rig.cameras[index].T_body_camera
    along = T[:3, 0] if partner is None else rig.cameras[partner].T_body_camera[:3, 3] - T[:3, 3]
    return np.linalg.qr(np.column_stack([along, T[:3, 2], T[:3, 1]]))[0].T[[0, 2, 1]]
