"""What the map keeps of a keyframe's images."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcs_relpose_ros.mapping.description import add_descriptors

KNOWN, RANGED = 0.2, 20  # the relative doubt of a range that counts as known, and how many make a view useful


def has_range(features: np.ndarray) -> np.ndarray:
    return features["sigma"] < KNOWN * features["inverse_range"]


@dataclass(frozen=True, eq=False)
class Place:
    """Its frame has the body's axes, and its origin at the middle of the cameras: that point's path is what scales."""

    features: np.ndarray
    """`FEATURE` records."""
    centres: np.ndarray
    """(cameras, 3)."""
    depth: float
    """The typical range of its features."""

    @cached_property
    def descriptors(self) -> np.ndarray:
        """They are filled in when first asked for, which in a short memory is seldom."""
        if not self.features["descriptor"].any():
            add_descriptors(self.features)
        return self.features["descriptor"]

    @cached_property
    def ranged(self) -> bool:
        """Whether it knows the ranges of enough features."""
        return bool(np.count_nonzero(has_range(self.features)) >= RANGED)
