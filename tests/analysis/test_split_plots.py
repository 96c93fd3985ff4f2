"""Split-plot fits against the classical analysis of variance, a mixed model and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import doelab as dl
from doelab import analysis, models

REGION = dl.Simplex(3) * dl.Box([150], [210], names=["heat"])
BLENDS = dl.mixtures.lattice(3, 2).points


def crossed(order="quadratic", degree=2):
    return models.mixture_process(models.scheffe(3, order), models.polynomial(degree, names="heat"))


def layout(days=4, heats=(150, 180, 210)):
    rows = [(day, heat, *x) for day, heat, x in itertools.product(range(days), heats, BLENDS)]
    return pd.DataFrame(rows, columns=["day", "heat", "x1", "x2", "x3"])


def respond(table, rng, spread=1.5):
    plots = table.groupby(["day", "heat"]).ngroup().to_numpy()
    errors = spread * rng.normal(size=plots.max() + 1)[plots] + rng.normal(size=len(table))
    return table.assign(y=3 * table["x1"] + errors)


def test_a_balanced_experiment_gets_the_classical_tests():
    table = respond(layout(), np.random.default_rng(0))
    fit = analysis.fit(crossed(), REGION, table, "y", blocks="day", whole_plots=["day", "heat"])
    y = table["y"].to_numpy().reshape(4, 3, 6)

    def effect(*axes):
        part = y.mean(axis=tuple({0, 1, 2} - set(axes)), keepdims=True)
        for axis in axes:
            part = part - part.mean(axis=axis, keepdims=True)
        return np.sum(part**2) * y.size / part.size

    whole, error = effect(0, 1) / 6, (effect(0, 2) + effect(0, 1, 2)) / 45
    found = fit.anova()
    assert_allclose(found.loc["blocks"][:3], [3, 6, effect(0) / 3 / whole])
    assert_allclose(found.loc["process"][:3], [2, 6, effect(1) / 2 / whole])
    assert found.loc["process", "p"] == pytest.approx(stats.f.sf(effect(1) / 2 / whole, 2, 6))
    assert_allclose(found.loc["mixture × process"][:3], [10, 45, effect(1, 2) / 10 / error])
    blending = found.loc[["linear blending", "second-order blending"]]
    assert blending["dof"] @ blending["F"] == pytest.approx(effect(2) / error)
    assert_allclose(blending["error dof"], 45)
    assert_allclose([fit.sigma**2, fit.whole_plot_sigma**2], [error, (whole - error) / 6])

    simpler = analysis.fit(crossed("linear"), REGION, table, "y", whole_plots=["day", "heat"])
    assert (simpler.lack_of_fit.dof, round(simpler.lack_of_fit.error_dof, 6)) == (9, 45)
    curved = fit.test([term for term in fit.terms if term.count("x") == 2])
    assert simpler.lack_of_fit.statistic == pytest.approx(curved.statistic)


def test_an_unbalanced_experiment_agrees_with_a_mixed_model():
    table = respond(layout(), np.random.default_rng(1)).sample(55, random_state=0)
    table["heat"], plots = (table["heat"] - 180) / 30, table.groupby(["day", "heat"]).ngroup()
    model, region = crossed("linear", 1), dl.Simplex(3) * dl.Box([-1], [1], names=["heat"])
    fit = analysis.fit(model, region, table, "y", whole_plots=plots)
    X = model.regressors(table[list(region.names)])
    mixed = sm.MixedLM(table["y"].to_numpy(), X, plots.to_numpy()).fit(gtol=1e-9)
    assert_allclose(fit.coefficients, mixed.fe_params, atol=1e-5)
    variances = [fit.sigma**2, fit.whole_plot_sigma**2]
    assert_allclose(variances, [mixed.scale, np.ravel(mixed.cov_re)[0]], rtol=1e-4)
    assert_allclose(fit.to_statsmodels().bse, fit.standard_errors)


def test_only_the_split_plot_fit_keeps_its_level():
    rng, table, model = np.random.default_rng(2), layout(3, (150, 210)), crossed("linear", 1)
    points, plots, hits = table[list(REGION.names)].to_numpy(), np.arange(36) // 6, []
    for _ in range(400):
        y = 1.5 * rng.normal(size=6)[plots] + rng.normal(size=36)
        right, wrong = (
            analysis.fit(model, REGION, points, y, whole_plots=p) for p in (plots, None)
        )
        limits = [right.interval(points[:1], level=0.8, new_runs=r)[0] for r in (0, 1)]
        limits.append(wrong.interval([1 / 3, 1 / 3, 1 / 3, 150], level=0.8)[0])
        values = 0, 1.5 * rng.normal() + rng.normal(), 0
        hits.append([low < v < high for (low, high), v in zip(limits, values, strict=True)])
    mean, new, naive = np.mean(hits, axis=0)
    assert_allclose([mean, new], 0.8, atol=0.06)
    assert naive < 0.55


def test_no_whole_plot_variance_leaves_least_squares_with_whole_plot_dof():
    table = respond(layout(), np.random.default_rng(3), spread=0)
    table["y"] -= table.groupby(["day", "heat"])["y"].transform("mean")
    fit = analysis.fit(crossed(), REGION, table, "y", whole_plots=["day", "heat"])
    assert fit.whole_plot_sigma == 0
    assert_allclose(
        fit.covariance, analysis.fit(crossed(), REGION, table, "y").covariance, atol=1e-6
    )
    assert fit.anova().loc["process", "error dof"] == pytest.approx(9)


def test_the_blocks_of_a_run_sheet_can_be_the_whole_plots():
    table = respond(layout(), np.random.default_rng(4))
    table["block"] = table.groupby(["day", "heat"]).ngroup() + 1
    fit = analysis.fit(crossed(), REGION, table, "y", whole_plots="block")
    assert "blocks" not in fit.anova().index and "whole-plot" in repr(fit)
    assert analysis.reduce(fit).whole_plot_sigma > 0


def test_errors_that_cannot_be_told_apart():
    table = respond(layout(), np.random.default_rng(5))
    with pytest.raises(ValueError, match="Repeat some whole plots"):
        analysis.fit(crossed(), REGION, table, "y", whole_plots="heat")
    with pytest.raises(ValueError, match="within the whole plots"):
        analysis.fit(crossed(), REGION, table, "y", whole_plots=np.arange(72))
    large = respond(layout(112), np.random.default_rng(5))
    with pytest.raises(ValueError, match="limit is 2,000"):
        analysis.fit(crossed(), REGION, large, "y", whole_plots="day")
