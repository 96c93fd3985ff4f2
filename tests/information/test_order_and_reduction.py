"""The Loewner comparison and Carathéodory's reduction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh

import doelab as dl
from doelab.information import caratheodory, loewner, variance
from doelab.models import polynomial

IDENTITY = dl.LinearModel(lambda x: x)


@pytest.mark.parametrize("seed", range(20))
def test_loewner_agrees_with_eigenvalues_in_any_units(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(30, 3)) * [0.3, 1, 3][seed % 3], rng.normal(size=(30, 3))
    gaps = np.linalg.eigvalsh(a.T @ a - b.T @ b)
    expected = ">=" if gaps[0] > 0 else "<=" if gaps[-1] < 0 else "incomparable"
    units = 10.0 ** rng.integers(-10, 10, 3)
    found = loewner(a * units, b * units, IDENTITY)
    assert found.relation == expected
    assert_allclose(found.ratios, eigvalsh(b.T @ b, a.T @ a)[[0, -1]])
    first, second = (variance(x * units, IDENTITY, found.functionals) for x in (a, b))
    assert_allclose(first / second, found.ratios)


@pytest.mark.parametrize(
    ("first", "second", "relation", "ratios"),
    [
        ([[2, 0], [0, 2]], [[1, 0]], ">=", (0, 0.5)),
        ([[1, 0]], [[2, 0], [0, 2]], "<=", (2, np.inf)),
        ([[1, 0]], [[0, 1]], "incomparable", (0, np.inf)),
        ([[1, 0], [0, 1]], [[1, 0]], "incomparable", (0, 2)),
        ([[1, 1]], [[-1, -1]], "==", (1, 1)),
        ([[1, 1]], [[0, 0]], ">=", (0, 0)),
        ([[0, 0]], [[1, 1]], "<=", (np.inf, np.inf)),
    ],
)
def test_loewner_with_singular_matrices(first, second, relation, ratios):
    found = loewner(first, second, IDENTITY)
    assert found.relation == relation
    assert_allclose(found.ratios, ratios)
    one, other = (variance(x, IDENTITY, found.functionals) for x in (first, second))
    assert_allclose(one / other, ratios)


def test_loewner_sees_a_small_difference_in_a_badly_scaled_model():
    nodes, weights = np.linspace(0, 1000, 11), np.ones(11)
    weights[4] = 1.001
    found = loewner(nodes, dl.Design(nodes, weights), polynomial(10))
    assert found.relation == "incomparable"
    assert_allclose(found.ratios, np.array([1, 1.001]) * 11 / 11.001, rtol=1e-7)
    assert loewner(nodes, nodes[::-1], polynomial(10)).relation == "=="


def test_loewner_refuses_designs_that_cannot_be_compared():
    with pytest.raises(ValueError, match="same factors"):
        loewner([[1, 0]], [[1, 0, 0]], IDENTITY)
    with pytest.raises(ValueError, match="nothing to compare"):
        loewner([[0, 0]], [[0, 0]], IDENTITY)


@pytest.mark.parametrize("seed", range(24))
def test_a_twin_has_the_same_matrix_on_few_of_the_same_points(seed):
    rng = np.random.default_rng(seed)
    m, size = int(rng.integers(1, 7)), int(rng.integers(1, 400))
    # Small whole numbers bring repeats, zero rows and ties between the weights that vanish.
    points = rng.integers(-1, 2, (size, m)) if seed % 2 else rng.normal(size=(size, m))
    weights = 10.0 ** rng.uniform(-12, 0, size) if seed % 3 else np.ones(size)
    design = dl.Design(points, weights)
    twin = caratheodory(design, IDENTITY)
    assert len(twin.points) <= m * (m + 1) // 2 + 1
    assert (twin.weights > 0).all()
    assert set(map(tuple, twin.points)) <= set(map(tuple, design.points))
    assert_allclose(IDENTITY.information(twin), IDENTITY.information(design), atol=1e-11)


@pytest.mark.parametrize("size", [22, 60, 3001])
def test_a_twin_of_degree_ten_keeps_every_moment(size):
    nodes = np.linspace(0, 1000, size)
    twin = caratheodory(nodes, polynomial(10))
    assert len(twin.points) <= 21
    before, after = (
        np.polynomial.legendre.legvander(x / 500 - 1, 20) for x in (nodes, twin.points[:, 0])
    )
    assert_allclose(twin.weights @ after, before.mean(axis=0), atol=1e-8)


def test_a_twin_keeps_names_levels_precisions_and_a_singular_matrix():
    region = dl.Categorical(["steel", "brass"], name="metal") * dl.Interval(0, 1)
    points = region.sample(50, rng=0)
    design = dl.Design(points, names=region.names, levels=region.levels)
    model = polynomial(2, 2, variance=lambda x: np.exp(x[:, 1]))
    twin = caratheodory(design, model)
    assert (twin.names, twin.levels) == (design.names, design.levels)
    assert len(twin.points) <= 16
    assert_allclose(model.information(twin), model.information(design))


def test_too_large_a_reduction_is_refused():
    with pytest.raises(ValueError, match="at most 44 parameters"):
        caratheodory(np.random.default_rng(0).normal(size=(3000, 45)), IDENTITY)
