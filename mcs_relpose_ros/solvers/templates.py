"""The seven solvers as data, and the generator of every table that the kernels read.

The six constraints of a sample are numbered 0-2 (first AC: epipolar, affine, affine) and 3-5 (second AC). An equation
is a minor of the paper's matrix F, written as the constraints that give its rows. Its first row belongs to the AC whose
depths are the columns. Two rows give a quartic in (x, y, z), three a sextic. docs/solvers.md has the derivation.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

Monomial = tuple[int, int, int]
Minor = tuple[int, ...]

# Minors that are not multiples of a quartic, and those that are. The paper's other minors repeat these.
_MIXED = ((1, 3, 4), (2, 3, 4), (4, 1, 2), (1, 3, 5), (2, 3, 5), (1, 4, 5), (2, 4, 5), (5, 1, 2))
_FACTORED = ((1, 2, 3), (1, 2, 4), (1, 2, 5), (4, 5, 0), (4, 5, 1), (4, 5, 2))
_E1 = _MIXED + _FACTORED
_E1_E2 = (*_MIXED, (1, 2), (4, 5))

COEFFICIENTS = 84  # room for one equation: the monomials up to degree 6


@dataclass(frozen=True)
class Formulation:
    """A choice of equations. With a known angle, (x, y, z) lies on the unit sphere and constraint 5 is left out."""

    minors: tuple[Minor, ...]
    roots: int
    known_angle: bool = False
    degree: int = 7
    # Without the quartics, every half turn that reverses the baseline solves an inter-camera system. With z along the
    # baseline these form a line at infinity, and no equation holds a monomial of the top degree in x and y alone.
    along_baseline: bool = False

    @property
    def equations(self) -> list[Minor]:
        return [minor for minor in self.minors if not (self.known_angle and 5 in minor)]

    def basis(self, degree: int) -> list[Monomial]:
        """The monomials up to a degree that stay independent on the sphere, if there is one."""
        return [m for m in monomials(degree) if m[1] < 2 or not self.known_angle]

    @property
    def columns(self) -> list[Monomial]:
        return [m for m in self.basis(self.degree) if not (self.along_baseline and m[0] + m[1] == self.degree)]


# In the order of `Solver` in _minimal.pxd.
FORMULATIONS = {
    "inter56": Formulation(_E1, 56, along_baseline=True),
    "inter48": Formulation(_E1_E2, 48),
    "intra48": Formulation(_E1_E2, 48),
    "ka_inter42": Formulation(_E1, 42, known_angle=True, along_baseline=True),
    "ka_inter36": Formulation(_E1_E2, 36, known_angle=True),
    "ka_intra44": Formulation(_E1, 44, known_angle=True, degree=8),
    "ka_intra36": Formulation(_E1_E2, 36, known_angle=True),
}


@dataclass(frozen=True)
class Tables:
    """An elimination template. Columns and rows are sorted by degree, so those of the top degree come last."""

    rows: int
    low_rows: int
    columns: int
    low_columns: int
    # (row, column, coefficient, weight): template[row, column] += weight * coefficients[coefficient]
    entries: NDArray[np.int16]
    times_z: NDArray[np.int16]  # the column of z m for each low column m
    readout: NDArray[np.int16]  # the columns of m (1, x, y, z), for four m of which one is large at any root


@cache
def monomials(degree: int) -> tuple[Monomial, ...]:
    """All exponents up to a degree, graded: 1, x, y, z, x^2, xy, ..."""
    return tuple(
        (x, y, total - x - y)
        for total in range(degree + 1)
        for x in range(total, -1, -1)
        for y in range(total - x, -1, -1)
    )


def _times(a: Monomial, b: Monomial) -> Monomial:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def product_table() -> NDArray[np.int16]:
    """The index of the product of each monomial up to degree 2 with each up to degree 4."""
    index = {monomial: i for i, monomial in enumerate(monomials(6))}
    return np.array([[index[_times(a, b)] for b in monomials(4)] for a in monomials(2)], np.int16)


@cache
def _normal_form(monomial: Monomial, on_sphere: bool) -> dict[Monomial, int]:
    """The monomial as a polynomial in the template's columns: on the sphere, y^2 becomes 1 - x^2 - z^2."""
    x, y, z = monomial
    if y < 2 or not on_sphere:
        return {monomial: 1}
    total: Counter[Monomial] = Counter(_normal_form((x, y - 2, z), True))
    total.subtract(_normal_form((x + 2, y - 2, z), True))
    total.subtract(_normal_form((x, y - 2, z + 2), True))
    return dict(total)


def generate(formulation: Formulation) -> Tables:
    """Multiplies every equation by every monomial that keeps it within the formulation's degree."""
    degree, on_sphere = formulation.degree, formulation.known_angle
    column = {monomial: i for i, monomial in enumerate(formulation.columns)}
    rows = sorted(
        (2 * len(minor) + sum(factor), 2 * len(minor), equation, factor)
        for equation, minor in enumerate(formulation.equations)
        for factor in formulation.basis(degree - 2 * len(minor))
    )
    entries = [
        (row, column[term], COEFFICIENTS * equation + i, weight)
        for row, (_, own_degree, equation, factor) in enumerate(rows)
        for i, monomial in enumerate(monomials(own_degree))
        for term, weight in _normal_form(_times(monomial, factor), on_sphere).items()
        if term in column
    ]
    low = formulation.basis(degree - 1)
    leads = [(0, 0, 0)] * 4 if on_sphere else [(0, 0, 0), (5, 0, 0), (0, 5, 0), (0, 0, 5)]
    return Tables(
        rows=len(rows),
        low_rows=sum(row[0] < degree for row in rows),
        columns=len(column),
        low_columns=len(low),
        entries=np.array(entries, np.int16),
        times_z=np.array([column[_times(m, (0, 0, 1))] for m in low], np.int16),
        readout=np.array([[column[_times(m, lead)] for m in monomials(1)] for lead in leads], np.int16),
    )
