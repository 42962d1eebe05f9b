import numpy as np

TEMPLATE_BYTES: int

class View:
    pyramid: list[np.ndarray]
    def __init__(
        self, pyramid: list[np.ndarray], allowed: np.ndarray, lens: np.ndarray, R_body_camera: np.ndarray
    ) -> None: ...

def follow(
    camera: int,
    source: View,
    target: View,
    motion: np.ndarray,
    predicted: bool,
    cursor: np.ndarray,
    templates: np.ndarray,
    old_cameras: np.ndarray,
    old_table: np.ndarray,
    new_cameras: np.ndarray,
    new_table: np.ndarray,
) -> None: ...
def adopt(
    camera: int,
    view: View,
    pixels: np.ndarray,
    slots: np.ndarray,
    templates: np.ndarray,
    cameras: np.ndarray,
    table: np.ndarray,
) -> None: ...
def match(
    camera: int,
    source: View,
    target: View,
    motion: np.ndarray,
    limit: float,
    level: int,
    tolerance: float,
    slots: np.ndarray,
    templates: np.ndarray,
    cameras: np.ndarray,
    table: np.ndarray,
) -> None: ...
