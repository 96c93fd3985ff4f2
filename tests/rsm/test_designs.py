import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import doelab as dl
from doelab import rsm

POINTS = np.random.default_rng(0).normal(size=(6, 8))


def sums(design):
    x = design.runs
    return len(x), (x[:, 0] ** 2).sum(), (x[:, 0] ** 4).sum(), ((x[:, 0] * x[:, -1]) ** 2).sum()


def rank(design):
    factors = design.points.shape[1]
    pairs = itertools.combinations_with_replacement(range(factors + 1), 2)
    z = np.c_[np.ones(len(design.points)), design.points]
    return np.linalg.matrix_rank(np.array([z[:, i] * z[:, j] for i, j in pairs]))


@pytest.mark.parametrize("k", [1, 2, 3, 5, 7])
def test_first_order_leverage_has_its_closed_form(k):
    x = POINTS[:, :k]
    square = (x**2).sum(axis=1)
    simplex = rsm.simplex(k, centre_runs=3)
    assert_allclose(rsm.leverage(simplex, x, degree=1), 1 / (k + 4) + k * square / (k + 1))
    for build in (rsm.factorial, rsm.fractional_factorial):
        design = build(k, centre_runs=2)
        size = len(design.runs) - 2
        assert_allclose(rsm.leverage(design, x, degree=1), 1 / (size + 2) + square / size)
        assert rsm.is_rotatable(design, degree=1)
    assert rsm.is_rotatable(simplex, degree=1)


@pytest.mark.parametrize(
    ("k", "resolution", "runs"),
    [(3, 3, 4), (7, 3, 8), (8, 3, 16), (4, 4, 8), (8, 4, 16), (9, 4, 32), (5, 5, 16)]
    + [(6, 5, 32), (8, 5, 64), (11, 5, 128), (17, 5, 256), (6, 6, 32), (3, 5, 8)],
)
def test_fractions_have_their_resolution_in_the_fewest_runs(k, resolution, runs):
    x = rsm.fractional_factorial(k, resolution=resolution).runs
    assert len(np.unique(x, axis=0)) == len(x) == runs
    for size in range(1, resolution):
        for word in itertools.combinations(range(k), size):
            assert x[:, word].prod(axis=1).sum() == 0


def test_generators_define_the_last_factors():
    a, b, c, d, e = rsm.fractional_factorial(5, generators=["AB", "-AC"]).runs.T
    assert (d == a * b).all() and (e == -a * c).all() and len(a) == 8


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (rsm.composite(2), True),
        (rsm.composite(3), True),
        (rsm.composite(6, fraction=True), True),
        (rsm.composite(2, axial=1), False),
        (rsm.composite(3, axial="spherical"), False),
        (rsm.factorial(2, levels=3), False),
        (rsm.polygon(5), True),
        (rsm.polygon(8), True),
        (rsm.simplex_composite(2), True),
        (rsm.simplex_composite(3), False),
        (rsm.box_behnken(3), False),
        (rsm.box_behnken(4), True),
        (rsm.box_behnken(6), False),
        (rsm.box_behnken(7), True),
        (rsm.special_design(2), False),
    ],
)
def test_rotatability_agrees_with_leverage_on_a_sphere(design, expected):
    x = POINTS[:, : design.points.shape[1]]
    h = rsm.leverage(design, x / np.linalg.norm(x, axis=1, keepdims=True))
    assert rsm.is_rotatable(design) == (np.ptp(h) < 1e-9) == expected


def test_a_correlated_design_is_not_rotatable_for_the_plane():
    assert not rsm.is_rotatable([[-1, -1], [1, 1], [1, -1], [-1, 1], [2, 2], [-2, -2]], degree=1)


def test_box_behnken_has_the_classical_sizes():
    sizes = [len(rsm.box_behnken(k, centre_runs=1).runs) - 1 for k in range(3, 8)]
    assert sizes == [12, 24, 40, 48, 56]


def test_small_polygons_fit_only_a_plane():
    for sides in (3, 4):
        assert rsm.is_rotatable(rsm.polygon(sides), degree=1)
        with pytest.raises(ValueError, match="singular for a quadratic"):
            rsm.is_rotatable(rsm.polygon(sides))


def test_the_two_factor_simplex_composite_is_a_hexagon():
    x = rsm.simplex_composite(2).points[:6] @ [1, 1j]
    assert_allclose(np.abs(x), 1)
    assert_allclose(np.diff(np.sort(np.angle(x))), np.pi / 3)


@pytest.mark.parametrize("k", [3, 4, 5])
def test_the_simplex_composite_needs_no_centre_run_in_general(k):
    assert rank(rsm.simplex_composite(k, centre_runs=0)) == (k + 1) * (k + 2) // 2


@pytest.mark.parametrize(
    "build",
    [
        lambda: rsm.composite(3, axial="spherical", centre_runs=0),
        lambda: rsm.simplex_composite(3, multiplier=np.sqrt(3 / 4), centre_runs=0),
        lambda: rsm.simplex_composite(5, multiplier=2, centre_runs=1),
        lambda: rsm.polygon(6, centre_runs=0),
        lambda: rsm.box_behnken(3, centre_runs=0),
    ],
)
def test_a_singular_second_order_design_warns(build):
    with pytest.warns(dl.DesignWarning, match="singular"):
        design = build()
    k = design.points.shape[1]
    assert rank(design) < (k + 1) * (k + 2) // 2


def test_the_special_designs_of_the_thesis():
    assert_allclose(rsm.special_design(1).points.ravel(), [-(3**0.5), -1, 1, 3**0.5, 0])
    assert sums(rsm.special_design(1))[:3] == pytest.approx((16, 8, 20))
    design = rsm.special_design(2)
    assert design.counts[-1] == 13
    assert_allclose(design.points[[7, 8], 0], [0.2504917, 1.1903759], atol=1e-7)
    fit = rsm.fit_surface(design, np.sin(np.arange(25)))
    variances = np.diag(fit.covariance)[[0, 1, 3, 4]] / fit.sigma**2
    assert_allclose(variances, [0.06, 0.141144, 0.186765, 0.249020], atol=1e-6)
    other_root = np.sort(design.points / design.points[7, 0], axis=None)
    assert_allclose(np.unique(other_root.round(9))[-2:], [3.9921490, 4.7521580], atol=1e-6)


@pytest.mark.parametrize("k", [2, 3, 4, 5, 6, 8, 12, 20])
def test_the_special_design_meets_both_conditions_for_any_number_of_factors(k):
    design = rsm.special_design(k)
    n, s2, s4, s22 = sums(design)
    d = n * (s4 + (k - 1) * s22) - k * s2**2
    assert (s4 - s22) * d == pytest.approx(4 * s22 * (n * s22 - s2**2))
    assert n * (s4 + (k - 1) * s22) == pytest.approx((k + 4) * s2**2)
    found = rsm.moment_conditions(design)
    assert found.symmetric and found.diagonal and found.independent and not found.rotatable
    assert (found.pure, found.mixed) == pytest.approx((n * s4 / s2**2, n * s22 / s2**2))


@pytest.mark.parametrize(("k", "centre_runs"), [(1, 7), (1, 15), (2, 12), (2, 24), (3, 20)])
def test_the_special_design_takes_any_feasible_number_of_centre_runs(k, centre_runs):
    found = rsm.moment_conditions(rsm.special_design(k, centre_runs=centre_runs))
    assert found.diagonal and found.independent


def test_conditions_that_fail():
    for design in (rsm.composite(2, axial=1), rsm.composite(2, centre_runs=5)):
        found = rsm.moment_conditions(design)
        assert found.symmetric and not found.diagonal and not found.independent
    found = rsm.moment_conditions([-1, 0, 1] * 3)
    assert found.diagonal and not found.independent
    found = rsm.moment_conditions([0, 1, 1, 4, 9])
    assert not found.symmetric and not found.diagonal
    assert "diagonal: no" in repr(found)


def test_conditions_survive_units_and_four_digits():
    design = rsm.in_units(rsm.special_design(2), [170, 0.3], [10, 0.01], names=["heat", "acid"])
    assert design.names == ("heat", "acid") and design.points[0].tolist() == [160, 0.29]
    for runs in (design, rsm.special_design(2).runs.round(3)):
        found = rsm.moment_conditions(runs)
        assert found.symmetric and found.diagonal and found.independent


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rsm.factorial(0), "whole number"),
        (lambda: rsm.factorial(17), "Use a fraction"),
        (lambda: rsm.simplex(21), "limit is 20"),
        (lambda: rsm.box_behnken(2), "at least 3"),
        (lambda: rsm.composite(2, axial="rotable"), "Did you mean 'rotatable'"),
        (lambda: rsm.composite(2, axial=-1), "positive"),
        (lambda: rsm.composite(2, centre_runs=-1), "centre_runs"),
        (lambda: rsm.fractional_factorial(4, generators=["ABD"]), "base factors"),
        (lambda: rsm.fractional_factorial(4, generators=["A"]), "two or more"),
        (lambda: rsm.fractional_factorial(4, generators=["ABC"], resolution=4), "not both"),
        (lambda: rsm.special_design(2, centre_runs=3), "12 to 24"),
        (lambda: rsm.in_units(rsm.factorial(2), [0, 0], [1, 0]), "scale must be positive"),
        (lambda: rsm.leverage(rsm.composite(2), [0, 0], degree=3), "degree"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
