"""The tracker's affine correspondences between two frames of a video, without an odometry to guide it."""

from collections.abc import Sequence

import numpy as np

from mcs_relpose_ros.estimation import Matches
from mcs_relpose_ros.frontend import _tracking
from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.frontend.pyramid import build_pyramid
from mcs_relpose_ros.frontend.tracker import NEAREST, _sweep_level, partners
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.window.state import Sightings

_FEATURES = 500
"""In each camera. Nothing replaces those that are lost on the way."""
_TOLERANCE = 2.0  # pixels beside the epipolar curve, across cameras
_UNMOVED = np.eye(4)


class PairTracker:
    """Finds corners in one frame and follows them through the next ones. `pairs` and `masks` are as for ASIFT."""

    def __init__(self, rig: Rig, pairs: str, masks: Sequence[np.ndarray | None]) -> None:
        self._rig, self._pairs = rig, pairs
        self._grids = [Grid(camera, _FEATURES, mask) for camera, mask in zip(rig.cameras, masks, strict=True)]
        self._slots = max(1, sum(map(len, self._grids)))
        self._templates = np.zeros((self._slots, _tracking.TEMPLATE_BYTES), np.uint8)
        self._views: list[_tracking.View | None] = [None] * len(rig)
        self._first = self._latest = Sightings.empty(self._slots)

    def follow(self, images: Sequence[np.ndarray | None]) -> None:
        """Go on to the next frame."""
        views = [None if image is None else self._view(index, image) for index, image in enumerate(images)]
        seen = Sightings.empty(self._slots)
        for index, (source, target) in enumerate(zip(self._views, views, strict=True)):
            if source and target:
                tables = np.zeros(1, np.int32), self._templates, self._latest, seen
                _tracking.follow(index, source, target, _UNMOVED, _UNMOVED, False, *tables)
        self._views, self._latest = views, seen

    def start(self) -> None:
        """Make the latest frame the first of a pair."""
        seen, used = Sightings.empty(self._slots), 0
        for host, (view, grid) in enumerate(zip(self._views, self._grids, strict=True)):
            if view is None:
                continue
            corners = grid.detect(view.pyramid, np.empty((0, 2)))
            slots = np.arange(used, used := used + len(corners))
            _tracking.adopt(host, view, corners, slots, self._templates, seen)
            for guest in partners(self._rig, host) if self._pairs != "intra" else ():
                if target := self._views[guest]:
                    first, second = self._rig.cameras[host], self._rig.cameras[guest]
                    search = first.T_body_camera.copy(), second.T_body_camera.copy(), NEAREST, 0.0, _sweep_level(first)
                    _tracking.match(guest, view, target, *search, _TOLERANCE, slots, self._templates, seen)
        self._first = self._latest = seen

    def matches(self) -> Matches:
        """The ACs from the pair's first frame to the latest."""
        parts = []
        for old, new in (0, 0), (1, 0), (0, 1):  # The sides; a guest's own corners stand for (1, 1).
            cameras = self._first.cameras[:, old], self._latest.cameras[:, new]
            kept = (cameras[0] >= 0) & (cameras[1] >= 0) & (self._pairs != ("inter" if old == new else "intra"))
            first, second = self._first.table[kept, old], self._latest.table[kept, new]
            A = second["warp"].reshape(-1, 2, 2) @ np.linalg.inv(first["warp"].reshape(-1, 2, 2))
            parts.append(Matches(cameras[0][kept], cameras[1][kept], first["pixel"], second["pixel"], A))
        return Matches.concatenate(parts)

    def _view(self, index: int, image: np.ndarray) -> _tracking.View:
        view = _tracking.View(build_pyramid(image), self._grids[index].allowed, 0.0)
        view.set_lens(self._rig.cameras[index].packed.copy(), 0.0)
        return view
