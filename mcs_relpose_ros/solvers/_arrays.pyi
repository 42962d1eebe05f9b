import numpy as np
from numpy.typing import NDArray

def is_finite(values: NDArray[np.float64]) -> bool: ...
def is_rotation(Q: NDArray[np.float64], index: int) -> bool: ...
def solve_arrays(
    solver: int,
    pairings: tuple[tuple[int, int], tuple[int, int]],
    x1: NDArray[np.float64],
    x2: NDArray[np.float64],
    A: NDArray[np.float64],
    Q: NDArray[np.float64],
    s: NDArray[np.float64],
    angle: float,
    max_rotation: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
