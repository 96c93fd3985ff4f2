"""The exfoliant experiment of [GG], chapter 5.

The measurements were made by F. J. Garro Charpentier, A. González Fuentes, A. P. Madrigal Wachong,
A. P. Mendoza Rodríguez, L. C. Mesén Jiménez and F. Sandoval Atán, and published by S. García Goñi.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import doelab as dl
from doelab import analysis

ALLOWED, SIMPLEX = dl.Simplex(6, upper=0.75), dl.Simplex(6, lower=0.05)
RUNS = np.repeat(np.vstack([0.05 + 0.7 * np.eye(6), np.full(6, 1 / 6)]), 2, axis=0)
DENSITY = [0.64, 0.72, 0.91, 0.90, 0.06, 0.11, 0.75, 0.36, 1.33, 1.25, 1.04, 1.10, 0.67, 0.67]
OILINESS = [2.33, 2.67, 5, 4.67, 1.33, 1.67, 1.33, 1, 4.67, 4.33, 4, 4, 4, 3.67]
PUBLISHED = [0.077, 0.054, 0.056, 0.280, 0.483, 0.050]


@pytest.fixture(scope="module")
def fits():
    model = dl.models.scheffe(6, "linear")
    return [analysis.fit(model, SIMPLEX, RUNS, y) for y in (DENSITY, OILINESS)]


def goals(fits, low=0.99):
    return [analysis.target(fits[0], low, 1, 1.01), analysis.target(fits[1], 1.272, 3, 4.942)]


def uncentred(fit, y):
    return 1 - np.sum(fit.residuals**2) / np.sum(np.square(y))


def test_density(fits):
    fit = fits[0]
    theta = [0.63048, 0.95190, -0.21952, 0.45190, 1.50190, 1.18762]
    assert_allclose(fit.coefficients, theta, atol=5e-6)
    assert_allclose(fit.standard_errors, 0.1077, atol=5e-5)
    found = fit.sigma, fit.r_squared, fit.adjusted_r_squared, uncentred(fit, DENSITY)
    assert_allclose(found, [0.1122, 0.9471, 0.9140, 0.9897], atol=5e-5)
    assert 1 - (1 - found[3]) * 14 / 8 == pytest.approx(0.9820, abs=5e-5)
    test = fit.lack_of_fit
    assert (test.dof, test.error_dof) == (1, 7)
    assert_allclose([test.statistic, test.p_value], [1.24, 0.30], atol=5e-3)


def test_oiliness_lacks_fit(fits):
    fit = fits[1]
    theta = [2.35738, 5.69310, 0.92881, 0.45024, 5.21452, 4.50024]
    assert_allclose(fit.coefficients, theta, atol=5e-6)
    assert_allclose(fit.standard_errors, 0.3878, atol=5e-5)
    found = fit.sigma, fit.r_squared, fit.adjusted_r_squared, uncentred(fit, OILINESS)
    assert_allclose(found, [0.4039, 0.9502, 0.9190, 0.9923], atol=5e-5)
    assert fit.lack_of_fit.statistic == pytest.approx(20.13, abs=5e-3)
    assert fit.lack_of_fit.p_value == pytest.approx(0.0028, abs=5e-5)
    assert "F(1, 7) = 20.13, p = 0.0028" in repr(fit)


def test_leverage_and_inflation_in_both_units(fits):
    fit, pseudo = fits[0], analysis.in_pseudocomponents(fits[0])
    assert_allclose([fit.leverage.max(), fit.leverage.mean()], [0.4881, 0.4286], atol=5e-5)
    assert_allclose(fit.vif, 1.11, atol=5e-3)
    assert_allclose(pseudo.vif, 1.003, atol=5e-4)
    assert_allclose(pseudo.coefficients, fit.predict(RUNS[:12:2]))
    assert_allclose(pseudo.leverage, fit.leverage)


def test_the_published_blend(fits):
    density, oiliness = (fit.predict(PUBLISHED)[0] for fit in fits)
    assert density == pytest.approx(0.9990, abs=5e-5)
    assert oiliness == pytest.approx(3.411, abs=5e-4)
    assert fits[1].coefficients * [1, 1, -1, 1, 1, 1] @ PUBLISHED == pytest.approx(3.307, abs=5e-4)
    assert goals(fits)[1].score(oiliness) == pytest.approx(0.79, abs=5e-3)


@pytest.mark.parametrize("low", [0.99, 0.9])
def test_the_best_blend_in_the_simplex(fits, low):
    best = analysis.best_settings(goals(fits, low))
    assert_allclose(best.point, [0.05, 0.05, 0.05, 0.3134, 0.4866, 0.05], atol=5e-5)
    assert_allclose([*best.predictions, best.desirability], [1, 3.3526, 0.9047], atol=5e-5)
    assert not best.extrapolation


def test_the_original_region_reaches_one_by_extrapolating(fits):
    example = [0.05728, 0, 0, 0.43047, 0.51225, 0]
    assert analysis.desirability(goals(fits), example)[0] == pytest.approx(1, abs=1e-3)
    with pytest.warns(dl.DesignWarning, match="extrapolation"):
        best = analysis.best_settings(goals(fits), ALLOWED)
    assert best.desirability == pytest.approx(1, abs=1e-8) and best.extrapolation
    assert "YES" in repr(best)


def test_a_tie_goes_to_the_most_precise_blend(fits):
    import cvxpy as cp

    x = cp.Variable(6)
    exact = [fits[0].coefficients @ x == 1, fits[1].coefficients @ x == 3, cp.sum(x) == 1]
    variance = cp.quad_form(x, np.linalg.inv(RUNS.T @ RUNS))
    cp.Problem(cp.Minimize(variance), [*exact, x >= 0, x <= 0.75]).solve(cp.CLARABEL)
    best = analysis.best_settings(goals(fits), ALLOWED, extrapolate=True)
    assert_allclose(best.point, x.value, atol=1e-5)


def test_a_wider_region_does_not_extrapolate_needlessly(fits):
    wishes = [analysis.target(fits[0], 1.1, 1.2, 1.3), analysis.target(fits[1], 4, 4.5, 5)]
    best = analysis.best_settings(wishes, ALLOWED)
    assert best.desirability == pytest.approx(1) and SIMPLEX.contains(best.point)[0]
