"""A patch's descriptor: its histograms of gradients, in 64 bytes whose first ones change least with the view."""

from functools import cache
from itertools import product

import numpy as np

from mcs_relpose_ros.frontend._describe import describe
from mcs_relpose_ros.mapping.records import LENGTH, SIDE

UNIT = 254
"""The length of a descriptor."""
SIGNS = 20
"""The first components, whose signs are as often plus as minus."""
_SLOWNESS = (1.3, 0.0, 0.6, 2.2)  # of the waves over the directions, in waves over the cells
_BIN_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225])


def add_descriptors(features: np.ndarray) -> None:
    """Fill them in from the patches."""
    if len(features):
        middles = np.full((len(features), 2), 0.5 * (SIDE - 1))
        middles[:, 1] += SIDE * np.arange(len(features))
        # A blank margin lets the sampler take its quick path.
        column = np.zeros((SIDE * len(features) + 2, 32), np.uint8)
        column[:-2, :SIDE] = features["patch"].reshape(-1, SIDE)
        parts = describe(column, middles, np.eye(2)) @ _basis()
        parts *= UNIT / np.sqrt(np.einsum("ij,ij->i", parts, parts) + 1e-12)[:, None]
        features["descriptor"] = np.clip(np.rint(parts), -127, 127)


@cache
def _basis() -> np.ndarray:
    """The slowest waves over the cells and the directions. They nearly decorrelate a histogram, without training."""
    cells, waves = np.cos(np.outer(np.arange(4), np.arange(4) + 0.5) * np.pi / 4), []
    for row, column, order, odd in product(range(4), range(4), range(4), (0, 1)):
        if order or (row + column and not odd):
            wave = np.einsum("i,j,k->ijk", cells[row], cells[column], np.cos(order * _BIN_ANGLES - odd * np.pi / 2))
            # Every patch is turned toward its bright side, so waves with that symmetry mostly have one sign.
            biased = row % 2 == column % 2 == odd
            waves.append((row + column + _SLOWNESS[order], biased, wave.ravel() / np.linalg.norm(wave)))
    waves.sort(key=lambda entry: entry[0])
    signs = [k for k, (_, biased, _) in enumerate(waves) if not biased][:SIGNS]
    chosen = [*signs, *(k for k in range(len(waves)) if k not in signs)][:LENGTH]
    return np.array([waves[k][2] for k in chosen], np.float32).T.copy()
