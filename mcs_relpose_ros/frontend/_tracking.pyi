import numpy as np

from mcs_relpose_ros.window.state import Sightings

TEMPLATE_BYTES: int

class View:
    pyramid: list[np.ndarray]
    delay: float
    def __init__(self, pyramid: list[np.ndarray], allowed: np.ndarray, delay: float) -> None: ...
    def set_lens(self, lens: np.ndarray, zoom: float) -> None: ...

def follow(
    camera: int,
    source: View,
    target: View,
    old_pose: np.ndarray,
    new_pose: np.ndarray,
    predicted: bool,
    cursor: np.ndarray,
    templates: np.ndarray,
    old: Sightings,
    new: Sightings,
) -> None: ...
def confirm(
    camera: int,
    source: View,
    target: View,
    entries: np.ndarray,
    pixels: np.ndarray,
    warps: np.ndarray,
    templates: np.ndarray,
    old: Sightings,
    new: Sightings,
) -> None: ...
def adopt(
    camera: int, view: View, pixels: np.ndarray, slots: np.ndarray, templates: np.ndarray, sightings: Sightings
) -> None: ...
def recut(views: list[View | None], templates: np.ndarray, sightings: Sightings) -> None: ...
def match(
    camera: int,
    source: View,
    target: View,
    source_pose: np.ndarray,
    target_pose: np.ndarray,
    nearest: float,
    band: float,
    level: int,
    tolerance: float,
    slots: np.ndarray,
    templates: np.ndarray,
    sightings: Sightings,
) -> tuple[int, int]: ...
