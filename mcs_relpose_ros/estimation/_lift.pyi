import numpy as np

def lift(
    lenses: np.ndarray, R_body_cameras: np.ndarray, cameras: np.ndarray, x1: np.ndarray, x2: np.ndarray, A: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
