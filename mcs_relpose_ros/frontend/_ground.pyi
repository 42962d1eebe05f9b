from collections.abc import Sequence

import numpy as np

def shifts(
    pyramids: Sequence[list[np.ndarray]],
    allowed: np.ndarray,
    lens: np.ndarray,
    axes: np.ndarray,
    places: np.ndarray,
    low: float,
    high: float,
    budget: int,
) -> np.ndarray: ...
