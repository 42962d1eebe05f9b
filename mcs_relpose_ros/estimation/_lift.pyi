import numpy as np

def lift(
    packed: np.ndarray,
    R_body_camera: np.ndarray,
    camera: int,
    view: int,
    cameras: np.ndarray,
    pixels: np.ndarray,
    rays: np.ndarray,
    tangents: np.ndarray,
    areas: np.ndarray,
) -> int: ...
