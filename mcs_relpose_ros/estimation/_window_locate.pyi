import numpy as np

def locate(
    pose: np.ndarray,
    landmarks: np.ndarray,
    centres: np.ndarray,
    cameras: np.ndarray,
    weights: np.ndarray,
    width: float,
    reach: float,
) -> np.ndarray: ...
