import numpy as np

COLUMNS: int

def join(
    old_cameras: np.ndarray, old_table: np.ndarray, new_cameras: np.ndarray, new_table: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def distances(
    old_cameras: np.ndarray, old_table: np.ndarray, new_cameras: np.ndarray, new_table: np.ndarray
) -> np.ndarray: ...
