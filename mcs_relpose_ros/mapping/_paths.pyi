import numpy as np

def lightest(
    count: int, ends: np.ndarray, costs: np.ndarray, start: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
