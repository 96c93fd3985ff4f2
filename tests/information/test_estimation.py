"""Estimability, variances and BLUEs against exact arithmetic, closed forms and simulation."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import doelab as dl
from doelab import information
from doelab.models import polynomial

IDENTITY = dl.LinearModel(lambda x: x)


def lagrange(nodes, x):
    """The exact coefficients that interpolate a polynomial at x."""
    nodes, x = [Fraction(node) for node in nodes], Fraction(x)
    return np.array([float(math.prod((x - b) / (a - b) for b in nodes if b != a)) for a in nodes])


@pytest.mark.parametrize("seed", range(20))
def test_singular_designs_agree_with_the_pseudoinverse_in_any_units(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(2, 8))
    rank = int(rng.integers(1, m))
    rows = rng.normal(size=(12, rank)) @ rng.normal(size=(rank, m))
    weights = rng.dirichlet(np.ones(12))
    inverse = np.linalg.pinv(rows.T * weights @ rows, rcond=1e-11)
    good, bad = rng.normal(size=(3, 12)) @ rows, rng.normal(size=m)
    units = 10.0 ** rng.integers(-12, 12, m)
    design = dl.Design(rows * units, weights)
    assert information.rank(design, IDENTITY) == rank
    assert information.estimable(design, IDENTITY, good * units).all()
    assert information.estimable(design, IDENTITY, bad * units) is False
    assert information.variance(design, IDENTITY, bad * units) == np.inf
    expected = good @ inverse @ good.T
    assert_allclose(information.covariance(design, IDENTITY, good * units), expected, rtol=1e-8)
    assert_allclose(information.variance(design, IDENTITY, good * units), np.diag(expected))
    assert_allclose(
        information.blue(design, IDENTITY, good * units), good @ inverse @ rows.T * weights
    )


@pytest.mark.parametrize("upper", [1e-3, 1.0, 1000.0])
@pytest.mark.parametrize("share", [0.0371, 0.5, 0.987, 1.2])
def test_degree_ten_matches_exact_interpolation(upper, share):
    model, nodes = polynomial(10), np.linspace(0, upper, 11)
    c, exact = model.regressors([share * upper])[0], lagrange(nodes, share * upper)
    assert information.variance(nodes, model, c) == pytest.approx(11 * exact @ exact, rel=1e-7)
    assert_allclose(information.blue(nodes, model, c), exact, rtol=1e-7, atol=1e-7)


def test_ten_points_of_degree_ten_predict_at_those_points_only():
    model, nodes = polynomial(10), np.linspace(0, 1000, 10)
    assert information.rank(nodes, model) == 10
    assert_allclose(information.variance(nodes, model, model.regressors(nodes)), 10, rtol=1e-8)
    assert information.estimable(nodes, model).tolist() == [True] + [False] * 10
    for between in ((nodes[1:] + nodes[:-1]) / 2, nodes + 1):
        assert not information.estimable(nodes, model, model.regressors(between)).any()


def test_a_divided_difference_is_estimable_despite_its_cancellation():
    nodes = np.arange(10.0) * 100
    difference = np.diff(np.array([[int(x) ** k for k in range(11)] for x in nodes]), 9, axis=0)
    expected = 10 * math.comb(18, 9)
    value = information.variance(nodes, polynomial(10), difference[0].astype(float))
    assert value == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("degree", [2, 5, 10])
def test_a_computed_singular_optimum_estimates_its_own_functional(degree):
    model = polynomial(degree)
    c = model.regressors([333.3])[0]
    result = dl.optimal_design(model, dl.Interval(0, 1000), dl.criteria.c(c))
    assert information.variance(result.design, model, c) == pytest.approx(1, rel=1e-6)
    assert not information.estimable([333.301], model, c)


def test_a_tiny_weight_counts_and_a_zero_weight_does_not():
    model = polynomial(2)
    faint = dl.Design([-1, 0.3, 1], [1, 1e-18, 1])
    values = information.variance(faint, model, model.regressors([-1, 0.3, 1]))
    assert_allclose(values, [2, 2e18, 2], rtol=1e-9)
    assert information.rank(dl.Design([-1, 0.3, 1], [1, 0, 1]), model) == 2


def test_blue_is_weighted_least_squares_run_by_run():
    model = polynomial(1, variance=lambda x: 1 + 9 * x[:, 0] ** 2)
    design = dl.Design([0, 0.5, 0.7, 1], counts=[2, 3, 0, 1])
    x, precision = model.regressors(design.runs), 1 / (1 + 9 * design.runs[:, 0] ** 2)
    expected = np.linalg.solve(x.T * precision @ x, x.T * precision)
    assert_allclose(information.blue(design, model), expected)
    noise = np.random.default_rng(0).normal(size=(200_000, 6)) / np.sqrt(precision)
    simulated = np.cov(information.blue(design, model) @ noise.T)
    assert_allclose(simulated, information.covariance(design, model) / 6, rtol=0.02)


def test_a_nonlinear_model_uses_its_gradient_and_family():
    model, design = dl.models.logistic(2.0, 0.5), dl.Design([-1, 0, 2, 1e6], [1, 2, 3, 1])
    assert_allclose(information.covariance(design, model), np.linalg.inv(model.information(design)))


def test_covariance_marks_what_is_not_estimable():
    nan, inf = np.nan, np.inf
    expected = [[inf, nan, nan], [nan, 1, nan], [nan, nan, inf]]
    assert_allclose(information.covariance([-1, 1], polynomial(2)), expected)


def test_a_design_that_sees_nothing_estimates_only_zero():
    assert information.rank([[0, 0]], IDENTITY) == 0
    assert information.variance([[0, 0]], IDENTITY, [[0, 0], [0, 1e-30]]).tolist() == [0, np.inf]


def test_a_nearly_dependent_model_warns():
    with pytest.warns(dl.DesignWarning, match="Centre a factor"):
        information.variance(np.linspace(1000, 1001, 9), polynomial(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: information.variance([0, 1], polynomial(1), [1, 2, 3]), "2 entries"),
        (lambda: information.variance([0, 1], polynomial(1), [1, np.nan]), "finite"),
        (lambda: information.variance(polynomial(1), dl.Design([0, 1])), "design first"),
        (lambda: information.variance([[0, 1]], polynomial(1)), "1 column"),
        (lambda: information.blue([-1, 1], polynomial(2)), "not estimable"),
        (lambda: information.rank(dl.Design([0, 1], blocks=[0, 1]), polynomial(1)), "blocks"),
        (lambda: information.covariance([0, 1], polynomial(1), np.ones((20_000, 2))), "limit"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_result_in_place_of_its_design_names_the_remedy():
    line = dl.models.polynomial(1)
    with pytest.raises(ValueError, match=r"Pass result\.design"):
        dl.information.variance(dl.optimal_design(line, dl.Interval(-1, 1)), line)
