import numpy as np

def expose(
    tiles: np.ndarray,
    frames: np.ndarray,
    paints: np.ndarray,
    solids: np.ndarray,
    texture: np.ndarray,
    up: np.ndarray,
    visibility: float,
    image: np.ndarray,
    distances: bool = False,
) -> None: ...
def develop(light: np.ndarray, width: int, height: int, gain: float, noise: float, seed: int) -> np.ndarray: ...
