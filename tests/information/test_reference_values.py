"""The worked examples of [LF] chapters 1, 2 and 4, and the places where the print differs."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import doelab as dl
from doelab import criteria, information
from doelab.models import polynomial

BALANCE = dl.LinearModel(lambda x: x)
WEIGHINGS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])
REGION = dl.Candidates([*WEIGHINGS, [0, 0]])
ALONE, TOGETHER, FOUR, FIVE = map(
    dl.Design, (WEIGHINGS[:2], WEIGHINGS[2:], WEIGHINGS, REGION.points)
)


def value(design, criterion):
    return dl.evaluate(design, BALANCE, REGION, criterion).value


@pytest.mark.parametrize(
    ("design", "log_d", "a", "e", "total"),
    [(ALONE, 1.3863, 4, 2, 12), (TOGETHER, 0, 2, 1, 6), (FIVE, 1.02165, 10 / 3, 5 / 3, 10)],
)
def test_criteria_of_the_weighing_designs(design, log_d, a, e, total):
    assert 2 * np.log(value(design, "D")) == pytest.approx(log_d, abs=1e-5)
    assert_allclose([value(design, name) for name in ("A", "G", "E", "MV")], [a, a, e, e])
    assert 4 * value(design, criteria.I(WEIGHINGS)) == pytest.approx(total)
    assert information.variance(design, BALANCE, WEIGHINGS).sum() == pytest.approx(total)
    assert value(design, criteria.phi(2.5)) == pytest.approx(e)
    assert value(design, criteria.L([[2, 1], [1, 3]])) == pytest.approx(5 * e)
    assert value(design, criteria.L_p(np.diag([1, 2]), 2)) == pytest.approx(e * (17 / 2) ** 0.5)
    # Example 4.1 prints a + b for a² + b².
    assert value(design, criteria.c([2, 3])) == pytest.approx(13 * e)


def test_blue_of_the_total_weight():
    assert_allclose(information.blue(FOUR, BALANCE, [1, 1]), [1 / 3, 1 / 3, 2 / 3, 0], atol=1e-14)
    assert information.variance(FOUR, BALANCE, [1, 1]) / 4 == pytest.approx(2 / 3)


def test_the_printed_uniform_design_includes_the_empty_weighing():
    assert_allclose(BALANCE.information(FOUR), 0.75 * np.eye(2), atol=1e-15)
    assert information.variance(FOUR, BALANCE, [1, 1]) == pytest.approx(8 / 3)
    assert information.variance(FIVE, BALANCE, [1, 1]) == pytest.approx(10 / 3)


def test_sum_and_difference_halves_every_variance():
    found = information.loewner(TOGETHER, ALONE, BALANCE)
    assert found.relation == ">="
    assert_allclose(found.ratios, 0.5)


def test_equal_eigenvalues_do_not_order_designs():
    first, second = [[2, 0], [0, 2**0.5]], [[2**0.5, 0], [0, 2]]
    assert_allclose(BALANCE.information(dl.Design(first)), np.diag([2, 1]))
    assert information.loewner(first, second, BALANCE).relation == "incomparable"


def test_e_is_not_strictly_convex():
    designs = [dl.Design([[1, 0], [0, 1], [0, 0]], [0.2, w, 0.8 - w]) for w in (0.4, 0.6, 0.8)]
    assert_allclose([value(design, "E") for design in designs], 5)


@pytest.mark.parametrize(
    ("criterion", "end", "optimum"),
    [("D", 1 / 3, 6.75 ** (1 / 3)), ("A", 0.25, 8), ("I", 0.25, 32 / 15), ("MV", 0.25, 4),
     ("E", 0.2, 5)],
)  # fmt: skip
def test_optimal_designs_of_the_quadratic(criterion, end, optimum):
    result = dl.optimal_design(polynomial(2), dl.Interval(-1, 1), criterion)
    assert_allclose(result.design.points.ravel(), [-1, 0, 1], atol=1e-4)
    assert_allclose(result.design.weights, [end, 1 - 2 * end, end], atol=1e-4)
    assert result.value == pytest.approx(optimum, rel=1e-6)


def test_an_elfving_weight_follows_the_distance_to_the_opposite_vertex():
    # The ray of c = (2, 1) leaves at (1, 1/2): 1/2 from the vertex (1, 1) and 3/2 from (1, -1).
    assert information.variance(dl.Design(WEIGHINGS[2:], [3, 1]), BALANCE, [2, 1]) == pytest.approx(
        dl.optimal_design(BALANCE, REGION, criteria.c([2, 1])).value
    )
    swapped = information.variance(dl.Design(WEIGHINGS[2:], [1, 3]), BALANCE, [2, 1])
    assert swapped == pytest.approx(28 / 3)


@pytest.mark.parametrize("seed", range(5))
def test_elfvings_linear_programme_gives_the_c_optimum(seed):
    rng = np.random.default_rng(seed)
    rows, c = rng.normal(size=(30, 4)), rng.normal(size=4)
    programme = linprog(np.ones(60), A_eq=np.hstack([rows.T, -rows.T]), b_eq=c)
    design = dl.Design(rows, np.abs(programme.x[:30] - programme.x[30:]))
    assert information.variance(design, BALANCE, c) == pytest.approx(programme.fun**2)
    best = dl.optimal_design(BALANCE, dl.Candidates(rows), criteria.c(c))
    assert best.value == pytest.approx(programme.fun**2, rel=1e-6)


@pytest.mark.parametrize("p", [0.5, 2, 3])
def test_the_gradient_of_l_p(p):
    rng = np.random.default_rng(1)
    rows, h = rng.normal(size=(6, 3)), rng.normal(size=(3, 3))
    region, criterion = dl.Candidates(rows), criteria.L_p(h, p)

    def phi(step):
        weights = np.full(6, (1 - step) / 6) + step * np.eye(6)[0]
        return dl.evaluate(dl.Design(rows, weights), BALANCE, region, criterion).value

    matrix = rows.T @ rows / 6
    half = h @ np.linalg.inv(matrix)
    values, vectors = np.linalg.eigh(half @ h.T)
    gradient = -(phi(0) ** (1 - p)) / 3 * half.T @ (vectors * values ** (p - 1)) @ vectors.T @ half
    slope = np.vdot(gradient, np.outer(rows[0], rows[0]) - matrix)
    assert (phi(1e-5) - phi(-1e-5)) / 2e-5 == pytest.approx(slope, rel=1e-6)


def test_cauchy_binet():
    rng = np.random.default_rng(2)
    design = dl.Design(rng.normal(size=(7, 3)), rng.uniform(size=7))
    total = sum(
        design.weights[subset].prod() * np.linalg.det(design.points[subset]) ** 2
        for subset in map(list, itertools.combinations(range(7), 3))
    )
    assert np.linalg.det(information.covariance(design, BALANCE)) == pytest.approx(1 / total)
