import numpy as np

def integrate(
    stamps: np.ndarray, rates: np.ndarray, stepwise: bool, intervals: np.ndarray, bias: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]: ...
