"""The tables that the kernels read are what the generator makes, and mean what they should."""

from dataclasses import asdict

import numpy as np
import pytest

from mcs_relpose_ros.solvers import NAMES, _minimal, templates

SHAPES = {
    "inter56": (56, 112),
    "inter48": (72, 120),
    "intra48": (72, 120),
    "ka_inter42": (20, 62),
    "ka_inter36": (28, 64),
    "ka_intra44": (45, 81),
    "ka_intra36": (28, 64),
}


def values_at(point, degree):
    return np.prod(point ** np.array(templates.monomials(degree)), axis=1)


@pytest.mark.parametrize("name", NAMES)
def test_the_kernels_tables_regenerate_the_same(name):
    formulation = templates.FORMULATIONS[name]
    fresh = templates.generate(formulation)
    np.testing.assert_equal(asdict(_minimal.TABLES[formulation]), asdict(fresh))
    assert (fresh.rows, fresh.columns) == SHAPES[name]


def test_the_product_table_multiplies():
    point = np.array([2, 3, 5])
    product = np.outer(values_at(point, 2), values_at(point, 4))
    assert np.array_equal(values_at(point, 6)[templates.product_table()], product)


@pytest.mark.parametrize("name", NAMES)
def test_a_root_of_the_equations_is_in_the_templates_null_space(name):
    rng, formulation = np.random.default_rng(0), templates.FORMULATIONS[name]
    tables, point = templates.generate(formulation), np.array([2, 3, 6]) / 7
    coefficients = np.zeros((len(formulation.equations), templates.COEFFICIENTS))
    for equation, minor in zip(coefficients, formulation.equations, strict=True):
        terms = values_at(point, 2 * len(minor))
        equation[: len(terms)] = rng.normal(size=len(terms))
        if formulation.along_baseline:
            equation[[x + y == 6 for x, y, _ in templates.monomials(6)]] = 0
        equation[0] -= equation[: len(terms)] @ terms
    columns = np.prod(point ** np.array(formulation.columns), axis=1)
    row, column, coefficient, weight = tables.entries.T
    assert np.abs(np.bincount(row, weight * coefficients.ravel()[coefficient] * columns[column])).max() < 1e-12
    assert np.allclose(columns[tables.times_z], point[2] * columns[: tables.low_columns])
    assert np.allclose(columns[tables.readout[:, 1:]], columns[tables.readout[:, :1]] * point)
