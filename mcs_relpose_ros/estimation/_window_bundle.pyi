import numpy as np

class Bundle:
    def __init__(
        self,
        poses: np.ndarray,
        landmarks: np.ndarray,
        centres: np.ndarray,
        rows: np.ndarray,
        cameras: np.ndarray,
        weights: np.ndarray,
    ) -> None: ...
    def observe(self, frame: int, cameras: np.ndarray, weights: np.ndarray) -> None: ...
    def reduce(
        self,
        slots: np.ndarray,
        first_seen: int,
        first_free: int,
        count: int,
        width: float,
        typical: float,
        floor: float,
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def update(self, slots: np.ndarray, first_free: int, step: np.ndarray) -> None: ...
    def survey(self, frame: int, inverse_ranges: np.ndarray, residuals: np.ndarray) -> np.ndarray: ...
