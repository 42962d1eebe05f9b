import numpy as np

def estimate(
    centres: np.ndarray,
    cameras: np.ndarray,
    rays: np.ndarray,
    tangents: np.ndarray,
    pixel_angle: np.ndarray,
    *,
    intra: bool,
    inter: bool,
    angle: float,
    angle_sigma: float,
    threshold: float,
    max_rotation: float,
    confidence: float,
    max_iterations: int,
    seed: int,
    solver: str | None,
    refine: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, str, int, np.ndarray] | None: ...
