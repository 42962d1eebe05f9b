import numpy as np
from numpy.typing import ArrayLike, NDArray

def solve_arrays(
    solver: int,
    pairings: tuple[tuple[int, int], tuple[int, int]],
    x1: ArrayLike,
    x2: ArrayLike,
    A: ArrayLike,
    Q: ArrayLike,
    s: ArrayLike,
    angle: float,
    max_rotation: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
