"""Nonlinear, binomial and Poisson fits against SciPy and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from scipy.special import expit

import doelab as dl
from doelab import analysis, models

DOSES = dl.Interval(0, 10)
X = np.tile([0.5, 1, 2, 4, 7, 10], 2)


def test_a_nonlinear_fit_agrees_with_scipy():
    y = 5 * X / (2 + X) + 0.1 * np.random.default_rng(0).normal(size=12)
    fit = analysis.fit(models.michaelis_menten(1, 1), DOSES, X, y)
    theta, covariance = curve_fit(lambda x, v, k: v * x / (k + x), X, y, [5, 2])
    assert_allclose(fit.coefficients, theta, rtol=1e-6)
    assert_allclose(fit.covariance, covariance, rtol=1e-4)
    assert_allclose(fit.model.theta, fit.coefficients)
    assert (fit.lack_of_fit.dof, fit.lack_of_fit.error_dof) == (4, 6)
    assert fit.leverage.sum() == pytest.approx(2) and "lack of fit" in repr(fit)
    assert fit.test(fit.terms[1]).p_value == pytest.approx(fit.table()["p"].iloc[1])
    half = analysis.best_settings(analysis.target(fit, 0, theta[0] / 2, 5))
    assert half.point[0] == pytest.approx(theta[1], rel=1e-5)
    assert half.resample(60, 0)["x"].std() < 3 * fit.standard_errors[1]
    for refused in (fit.anova, lambda: analysis.reduce(fit), lambda: analysis.ridge(fit, 1)):
        with pytest.raises(ValueError, match="linear model"):
            refused()


def test_blocks_shift_a_nonlinear_mean():
    day = np.repeat([0, 1], 6)
    fit = analysis.fit(
        models.michaelis_menten(1, 1), DOSES, X, 5 * X / (2 + X) + day - 0.5, blocks=day
    )
    assert_allclose(fit.coefficients, [5, 2], rtol=1e-6)


def test_a_nonlinear_blending_law():
    blends, law = dl.mixtures.lattice(3, 3).points, models.grunberg_nissan(np.ones((3, 3)))
    truth = models.grunberg_nissan([[1, 2, 3], [2, 4, 1], [3, 1, 2]])
    fit = analysis.fit(law, dl.Simplex(3), blends, truth.mean(blends))
    assert_allclose(fit.coefficients, truth.theta, rtol=1e-6)
    assert analysis.trace(fit).groupby("factor")["prediction"].last().tolist() == pytest.approx(
        [1, 4, 2]
    )


def test_a_logistic_curve_is_a_generalised_linear_model():
    dead = np.random.default_rng(1).binomial(30, expit(0.6 * (X - 4)))
    curve = analysis.fit(models.logistic(1, 3), DOSES, X, dead, trials=30)
    line = analysis.fit(models.polynomial(1), DOSES, X, dead, trials=30, family="binomial")
    columns = sm.add_constant(X)
    truth = sm.GLM(np.c_[dead, 30 - dead], columns, family=sm.families.Binomial()).fit(tol=1e-13)
    assert_allclose(line.coefficients, truth.params, rtol=1e-6)
    assert_allclose(line.table()["p"], truth.pvalues, rtol=1e-4)
    assert_allclose(line.to_statsmodels().bse, truth.bse, rtol=1e-5)
    pooled = dead.reshape(2, 6).sum(axis=0)
    grouped = sm.GLM(np.c_[pooled, 60 - pooled], columns[:6], family=sm.families.Binomial()).fit()
    for fit in (curve, line):
        assert_allclose(fit.interval(X), truth.get_prediction(columns).conf_int(), rtol=1e-5)
        assert_allclose(fit.leverage, truth.get_hat_matrix_diag(), rtol=1e-5)
        assert fit.r_squared == pytest.approx(1 - truth.deviance / truth.null_deviance)
        assert (fit.lack_of_fit.statistic, fit.lack_of_fit.dof) == pytest.approx(
            (grouped.deviance, 4)
        )
        assert "chi-squared(4)" in repr(fit)
    assert analysis.best_settings(analysis.maximise(curve)).table()["new to"].isna().all()
    with pytest.raises(ValueError, match="omit new_runs"):
        curve.interval([1], new_runs=1)


def test_counts_on_a_mixture_in_blocks():
    blends, day = np.tile(dl.mixtures.centroid(3).points, (2, 1)), np.repeat([0, 1], 7)
    model = models.scheffe(3)
    counts = np.random.default_rng(2).poisson(np.exp(model.regressors(blends) @ [7, 8, 6, 2, 0, 0]))
    fit = analysis.fit(model, dl.Simplex(3), blends, counts, family="poisson", blocks=day)
    columns = np.column_stack([model.regressors(blends), 1 - 2 * day])
    truth = sm.GLM(counts, columns, family=sm.families.Poisson()).fit(tol=1e-12)
    assert_allclose(fit.coefficients, truth.params[:6], atol=1e-6)
    assert_allclose(fit.standard_errors, truth.bse[:6], rtol=1e-5)
    assert analysis.reduce(fit, alpha=0.001).terms == ("x1", "x2", "x3", "x1*x2")
    assert "chi-squared" in fit.anova()


def test_single_answers_allow_no_test_of_fit():
    x = np.linspace(0, 10, 40)
    yes = np.random.default_rng(3).random(40) < expit(0.5 * (x - 5))
    assert "too small" in analysis.fit(models.logistic(1, 5), DOSES, x, yes).lack_of_fit.obstacle


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (models.logistic(1, 3), {}, "do not overlap"),
        (models.polynomial(1), {"family": "binomial"}, "do not overlap"),
        (models.logistic(1, 3), {"family": "poisson"}, "leave family out"),
        (models.logistic(1, 3), {"blocks": np.repeat([0, 1], 6)}, "blocks=False"),
        (models.logistic(1, 3), {"whole_plots": np.repeat([0, 1], 6)}, "gaussian errors"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        analysis.fit(model, DOSES, X, X > 3, **options)
