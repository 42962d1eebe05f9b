"""What a sensor tells the window. Each brings its own blocks and factors, and knows of no other."""

from mcs_relpose_ros.window._factor import Factor
from mcs_relpose_ros.window.state import Block, Frame


class Sensor:
    """A sensor overrides what it has."""

    def blocks(self, frames: list[Frame]) -> list[Block]:
        """What it adds to the unknowns of a problem over these frames."""
        return []

    def factors(self, frames: list[Frame]) -> list[Factor]:
        """Its measurements that end in these frames."""
        return []

    def priors(self) -> list[Factor]:
        """Costs that belong to no frame. They never enter the window's prior, so they may change at any time."""
        return []

    def release(self, frames: list[Frame], leaving: Frame) -> list[Factor]:
        """The measurements that touch a frame that leaves. It must never give them again."""
        return []

    def walks(self, seconds: float) -> dict[Block, float]:
        """The variance that each of its blocks gains over time."""
        return {}

    def leave_world(self) -> list[Block]:
        """The window's frames or their scale are given up. Returns its blocks that mean nothing without them."""
        return []
