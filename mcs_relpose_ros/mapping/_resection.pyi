import numpy as np

def fit(
    T: np.ndarray, features: np.ndarray, then: np.ndarray, now: np.ndarray, sightings: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def predict(
    T: np.ndarray, features: np.ndarray, then: np.ndarray, now: np.ndarray, camera: int, sightings: np.ndarray
) -> np.ndarray: ...
