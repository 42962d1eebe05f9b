"""Judges each camera on its own. One that repeats itself or another, or sends noise, counts as missing."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.frontend.dots import DotFilter
from mcs_relpose_ros.geometry import Rig

PATIENCE = 3  # frames that a fault must last before it is named
ROW_STEP = 32  # of the rows that are compared
MIN_TRACKS, MIN_SURVIVAL = 8, 0.1
MIN_DISSENTERS = 30  # tracks; fewer are found by chance
STRIKES, RETRY_AFTER = 2, 10  # seedings that all died, and frames until the next
STUCK_SHARE, SAME_PICTURE = 0.9, 0.999  # of a camera's tracks; and the correlation of two thumbnails


@dataclass(eq=False, slots=True)
class _Camera:
    name: str
    dots: DotFilter
    rows: bytes | None = None
    picture: np.ndarray | None = None
    """The thumbnail of what it has stuck at."""
    repeat: Fault | None = None
    lasted: int = 0
    failure: Fault | None = None
    strikes: int = 0
    waited: int = 0


class Health:
    def __init__(self, rig: Rig) -> None:
        self._cameras = [_Camera(camera_name(rig, i), DotFilter(c.height)) for i, c in enumerate(rig.cameras)]
        self._images: Sequence[np.ndarray | None] = ()

    @property
    def faults(self) -> list[Fault]:
        faults = [c.repeat for c in self._cameras if c.repeat and c.lasted >= PATIENCE]
        faults += [Fault(Kind.DOTS)] * any(c.dots.confirmed for c in self._cameras)
        return faults + [c.failure for c in self._cameras if c.failure and c.strikes >= STRIKES]

    @property
    def suspects_a_camera(self) -> bool:
        return any(c.repeat or c.failure for c in self._cameras)

    def restart(self) -> None:
        for camera in self._cameras:
            camera.rows = None

    def screen(self, images: Sequence[np.ndarray | None], moving: bool) -> list[np.ndarray | None]:
        """The images without a projector's dots, and without the repeated ones.

        All may repeat if the rig is not `moving`: a simulator's do.
        """
        cameras, self._images = self._cameras, images
        prints = [None if image is None else image[::ROW_STEP].tobytes() for image in images]
        repeated = [new is not None and new == camera.rows for new, camera in zip(prints, cameras, strict=True)]
        stands = not moving and sum(repeated) == len(prints) - prints.count(None)
        screened = list(images)
        for index, (image, new, camera) in enumerate(zip(images, prints, cameras, strict=True)):
            camera.waited += 1
            if image is None or new is None:
                continue
            if camera.picture is not None and not _is_same(camera.picture, _thumbnail(image)):
                camera.picture = None
            fault = None
            if (first := prints.index(new)) < index:
                fault = Fault(Kind.DUPLICATE, (camera.name, cameras[first].name))
            elif camera.picture is not None or (repeated[index] and not stands):
                fault = Fault(Kind.FROZEN, (camera.name,))
            if fault and new.count(new[0]) == len(new):
                fault = None  # a blank image is merely dark
            camera.rows, camera.repeat, camera.lasted = new, fault, camera.lasted + 1 if fault else 0
            screened[index] = None if fault else camera.dots.apply(image)
        return screened

    def judge(self, sought: list[int], found: list[int], kept: list[int], unmoved: list[int]) -> None:
        """Each camera's sightings: looked for, found, fitting the located frame, and staying put although it moved."""
        shares = [fitting / max(had, MIN_TRACKS) for had, fitting in zip(sought, kept, strict=True)]
        least, witness = MIN_SURVIVAL * max(shares), self._cameras[shares.index(max(shares))].name
        for index, (camera, image) in enumerate(zip(self._cameras, self._images, strict=True)):
            if image is None or (had := sought[index]) < MIN_TRACKS:
                continue
            # What troubles every camera is no camera's fault.
            camera.failure, camera.waited = None, 0
            if unmoved[index] >= max(STUCK_SHARE * found[index], MIN_TRACKS):
                camera.picture = _thumbnail(image)
            elif found[index] < least * had:
                camera.failure = Fault(Kind.NOISE, (camera.name,))
            elif kept[index] < least * found[index] and found[index] >= MIN_DISSENTERS:
                camera.failure = Fault(Kind.DISSENT, (camera.name, witness))
            camera.strikes = camera.strikes + 1 if kept[index] < least * had else 0

    def failing(self) -> list[int]:
        return [i for i, c in enumerate(self._cameras) if c.strikes >= STRIKES or c.picture is not None]

    def resting(self) -> set[int]:
        """The failing cameras that are not due for another try."""
        return {i for i in self.failing() if self._cameras[i].waited < RETRY_AFTER}


def _thumbnail(image: np.ndarray) -> np.ndarray:
    return cv2.resize(image, (48, 32), interpolation=cv2.INTER_AREA)


def _is_same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(cv2.matchTemplate(first, second, cv2.TM_CCOEFF_NORMED)[0, 0] > SAME_PICTURE)
