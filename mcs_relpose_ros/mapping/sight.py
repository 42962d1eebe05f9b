"""A keyframe while its images are at hand: it can become a place, and be searched for places."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.mapping._patches import View
from mcs_relpose_ros.mapping.description import add_descriptors
from mcs_relpose_ros.mapping.keyframe import Keyframe
from mcs_relpose_ros.mapping.place import KNOWN, RANGED, Place
from mcs_relpose_ros.mapping.records import FEATURE

SPACING = 2.0  # pixels between a patch's samples
PER_CAMERA = 105  # features of a place
CORNERS, SCALES = 700, (1.0, 2**0.5, 2**-0.5)  # of a thorough search, in each camera
RANGE_FLOOR, RANGE_DOUBT = 0.01, 2.0  # relative; and a factor, as the odometry's variances take the poses as exact
NEARBY = 8.0  # samples within which two features are taken to lie on one surface


class Optics:
    """What stays the same from keyframe to keyframe."""

    def __init__(self, rig: Rig, grids: Sequence[Grid]) -> None:
        self.rig, self.grids = rig, grids
        self.middle = np.mean([camera.T_body_camera[:3, 3] for camera in rig.cameras], axis=0)
        focal = np.median([camera.jacobian([(0, 0, 1)])[0, 0, 0] for camera in rig.cameras])
        self.step = SPACING / float(focal)
        """Radians between a patch's samples."""

    def refit(self, rig: Rig, grids: Sequence[Grid]) -> None:
        """The middle and the step stay, as the places have them."""
        self.rig, self.grids = rig, grids


class Sight:
    def __init__(self, keyframe: Keyframe, optics: Optics, step: float) -> None:
        self.keyframe, self.optics, self.step = keyframe, optics, step
        self.centres = keyframe.mounts[:, :3, 3] - optics.middle
        self._inverse_ranges = np.maximum(keyframe.inverse_ranges, 0)
        sigmas = np.hypot(RANGE_DOUBT * np.sqrt(keyframe.variances), RANGE_FLOOR * self._inverse_ranges)
        self._sigmas = np.fmax(np.fmin(sigmas, 1e3), 1e-9)
        self._known = self._sigmas < KNOWN * self._inverse_ranges
        self.ranged = bool(np.count_nonzero(self._known) >= RANGED)
        """Whether it knows the ranges of enough landmarks."""
        values = np.sort(self._inverse_ranges[self._known] if self.ranged else self._inverse_ranges)
        self.depth = 1 / max(float(values[len(values) // 2]), 1e-4) if len(values) else 1.0
        """The typical range."""

    @cached_property
    def views(self) -> dict[int, View]:
        keyframe, grids = self.keyframe, self.optics.grids
        return {
            index: View(index, pyramid, grids[index].allowed, camera.packed, keyframe.mounts[index, :3, :3])
            for index, (camera, pyramid) in enumerate(zip(keyframe.cameras, keyframe.pyramids, strict=True))
            if pyramid
        }

    @cached_property
    def features(self) -> np.ndarray:
        """The odometry's sightings, in the order of the cameras."""
        features = self._sightings(np.arange(len(self._known)))
        add_descriptors(features)
        return features

    @cached_property
    def corners(self) -> np.ndarray:
        """Those, and many more corners at several sizes, in the order of the cameras."""
        pairs = zip(self.optics.grids, self.keyframe.pyramids, strict=True)
        pixels = [grid.candidates(own, CORNERS) for grid, own in pairs if own]
        cameras = np.repeat(list(self.views), [len(part) for part in pixels])
        found = np.concatenate([self._cut(cameras, np.concatenate(pixels), scale * self.step) for scale in SCALES])
        found = found.compress(found["camera"] >= 0)
        add_descriptors(found)
        found = np.concatenate([self.features, found])
        return found.take(np.argsort(found["camera"], kind="stable"))

    def place(self) -> Place:
        """Each landmark once, and those first whose range is known."""
        ids, known = self.keyframe.ids, self._known
        # A landmark that two cameras see goes to either, so that both have their share.
        shuffled = np.argsort((ids * 40503 + self.keyframe.camera * 32771) % 65521 + 65521 * ~known, kind="stable")
        chosen = shuffled[np.sort(np.unique(ids[shuffled], return_index=True)[1])]
        room = PER_CAMERA * len(self.views)
        room = min(room, max(int(known[chosen].sum()), room * 2 // 3))
        return Place(self._sightings(chosen[:room]), self.centres, self.depth)

    def inverse_ranges_at(self, cameras: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """What the odometry measured beside each ray, or NaN."""
        tree, values = self._surfaces
        return values[tree.query(rays + 4.0 * cameras[:, None], distance_upper_bound=NEARBY * self.step)[1]]

    @cached_property
    def _surfaces(self) -> tuple[cKDTree, np.ndarray]:
        keyframe, known = self.keyframe, self._known
        cameras, pixels, rays = keyframe.camera[known], keyframe.pixels[known], np.zeros((np.count_nonzero(known), 3))
        for index in self.views:
            own = cameras == index
            rays[own] = keyframe.cameras[index].unproject(pixels[own])[0] @ keyframe.mounts[index, :3, :3].T
        tree = cKDTree(rays + 4.0 * cameras[:, None], balanced_tree=False)  # the offsets keep the cameras apart
        return tree, np.append(self._inverse_ranges[known], np.nan)

    def _sightings(self, chosen: np.ndarray) -> np.ndarray:
        chosen = chosen[np.argsort(self.keyframe.camera[chosen], kind="stable")]
        features = self._cut(self.keyframe.camera[chosen], self.keyframe.pixels[chosen], self.step)
        features["inverse_range"], features["sigma"] = self._inverse_ranges[chosen], self._sigmas[chosen]
        return features.compress(features["camera"] >= 0)

    def _cut(self, cameras: np.ndarray, pixels: np.ndarray, step: float) -> np.ndarray:
        features = np.zeros(len(pixels), FEATURE)
        features["camera"] = -1
        for index, view in self.views.items():
            first, last = np.searchsorted(cameras, (index, index + 1))
            if first < last:
                view.cut(pixels[first:last], step, features[first:last])
        return features
