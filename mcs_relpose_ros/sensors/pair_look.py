"""One look at two overlapping images, and the usual mistakes that could explain why they do not match."""

from functools import cached_property

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.frontend._tracking import View
from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.frontend.pyramid import build_pyramid
from mcs_relpose_ros.frontend.tracker import Tracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.sensors.pair_fit import PairFit, fit_pair
from mcs_relpose_ros.window.window import Window

MIN_MATCHES = 20
GOOD_ERROR, POOR_ERROR, GROSS_ERROR = 0.3, 0.7, 1.5  # median epipolar errors in pixels
SIZE_RATIOS = np.array([1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3, 4])
FLIPS = {"upside down (turned by 180 degrees)": (-1, -1), "mirrored": (1, -1), "flipped top to bottom": (-1, 1)}


class Look:
    """Of the tracker's present images."""

    def __init__(self, rig: Rig, tracker: Tracker, window: Window, pair: tuple[int, int]) -> None:
        self._tracker, self._calibration, self._pair = tracker, window.calibration, pair
        self.names = camera_name(rig, pair[0]), camera_name(rig, pair[1])
        self._views = [view for index in pair if (view := tracker.views[index])]
        self._poses = window.state.camera_poses(window.latest)[list(pair)]
        self._cameras = window.calibration.camera(pair[0]), window.calibration.camera(pair[1])
        self._pixels = self._probe(0, self._views[0])
        self.has_matches = len(self._pixels) >= MIN_MATCHES

    @cached_property
    def fit(self) -> PairFit:
        return fit_pair(self._cameras, self._poses, self._pixels)

    def kept(self) -> "Look":
        """With images of its own, which the next frame does not overwrite."""
        self._views = [self._view(side, [level.copy() for level in self._views[side].pyramid]) for side in (0, 1)]
        return self

    @staticmethod
    def other_size(rig: Rig, pair: tuple[int, int]) -> Fault | None:
        """Intrinsics for another size put the principal point off centre by one usual factor along both axes."""
        for index in pair:
            camera = rig.cameras[index]
            ratios = 2 * np.divide(camera.intrinsics[2:], (camera.width, camera.height))
            fitting = SIZE_RATIOS[(np.abs(ratios / SIZE_RATIOS[:, None] - 1) < 0.1).all(axis=1)]
            if len(fitting):
                size = f"{round(camera.width * fitting[0])}x{round(camera.height * fitting[0])}"
                sizes = f"about {size}, not {camera.width}x{camera.height}"
                return Fault(Kind.OTHER_SIZE, (camera_name(rig, index),), sizes)
        return None

    def flip(self) -> Fault | None:
        """If far more matches are found with one image turned or mirrored."""
        if len(self._pixels) >= 2 * MIN_MATCHES:
            return None
        found = {}
        for side in (1, 0):
            for name, (rows, columns) in FLIPS.items():
                image = self._views[side].pyramid[0][::rows, ::columns]
                found[side, name] = len(self._probe(side, self._view(side, build_pyramid(image))))
        # Both images turned match each other too, but with the scene behind them; in a tie the later camera is blamed.
        side, name = max(found, key=lambda key: found[key] * (1 + 0.3 * key[0]))
        if found[side, name] < max(MIN_MATCHES, 2 * len(self._pixels)):
            return None
        return Fault(Kind.FLIPPED, (self.names[side], self.names[1 - side]), name)

    def swap(self) -> Fault | None:
        """If exchanging the cameras explains the matches much better than adjusting one does."""
        if not self.has_matches:
            return None
        fit, exchanged = self.fit, fit_pair(self._cameras[::-1], self._poses[::-1], self._pixels)
        behind = fit.behind > 0.6 and fit.error < POOR_ERROR
        if behind or (exchanged.error < min(0.5 * fit.error, POOR_ERROR) and exchanged.behind < 0.2 < fit.behind):
            return Fault(Kind.SWAPPED, self.names)
        return None

    @cached_property
    def mix_up(self) -> Fault | None:
        """The same for raw and rectified images. A camera that lags can look alike."""
        fit, pixels = self.fit, self._pixels
        if fit.given < GROSS_ERROR:
            return None
        if any(any(camera.distortion) for camera in self._cameras):
            if np.median(np.abs(pixels[:, 0, 1] - pixels[:, 1, 1])) < min(POOR_ERROR, 0.8 * fit.error):
                return Fault(Kind.RECTIFIED, self.names)
        elif fit_pair(self._cameras, self._poses, pixels, distort=True).is_bent(fit):
            return Fault(Kind.RAW, self.names)
        return None

    def lag(self, frames: int) -> Fault | None:
        """If one camera's present image, so many frames later, fits the other's old one much better."""
        for side in (0, 1):
            later = self._tracker.views[self._pair[side]]
            if later and len(pixels := self._probe(side, later)) >= MIN_MATCHES:
                fit = fit_pair(self._cameras, self._poses, pixels)
                better = fit.error < (1.5 if fit.given < 0.4 * self.fit.given else 0.4) * self.fit.error
                if better and fit.error < GOOD_ERROR and fit.behind < 0.2:
                    lag = f"{frames} frame{'s' * (frames > 1)}"
                    return Fault(Kind.LAGGING, (self.names[side], self.names[1 - side]), lag)
        return None

    def _view(self, side: int, pyramid: list[np.ndarray]) -> View:
        return self._tracker.view(self._pair[side], pyramid, self._views[side].delay, self._calibration)

    def _probe(self, side: int, view: View) -> np.ndarray:
        """The matches, with this image in place of one side's."""
        views = list(self._views)
        views[side] = view
        return self._tracker.probe(self._pair[0], views[0], views[1], self._poses)
