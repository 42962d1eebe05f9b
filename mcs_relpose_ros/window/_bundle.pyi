from collections.abc import Iterable

import numpy as np

from mcs_relpose_ros.window._factor import Factor
from mcs_relpose_ros.window.state import State

class Bundle(Factor):
    noise: float
    loss: float
    typical: float
    spread: float
    beyond: float
    def __init__(self, state: State) -> None: ...
    def select(
        self, rows: Iterable[int], focus: int = -1, leaving: bool = False, slots: np.ndarray | None = None
    ) -> None: ...
    def survey(self, row: int) -> np.ndarray: ...
