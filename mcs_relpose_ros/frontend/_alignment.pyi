import numpy as np

def refine_affine(
    first: np.ndarray, second: np.ndarray, x1: np.ndarray, x2: np.ndarray, affine: np.ndarray
) -> np.ndarray: ...
