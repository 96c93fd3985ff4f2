"""Pseudocomponents, hierarchical reduction, ridge regression and traces."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import doelab as dl
from doelab import analysis, models


def exact_fit(model, region, theta, size=60):
    """Fit data whose errors are orthogonal to the model, so that the estimate is `theta`."""
    rng = np.random.default_rng(0)
    x = region.sample(size, rng)
    X, noise = model.regressors(x), 1e-3 * rng.normal(size=size)
    if isinstance(theta, dict):
        assert set(theta) <= set(model.terms)
        theta = [theta.get(term, 0) for term in model.terms]
    return analysis.fit(model, region, x, X @ theta + noise - X @ np.linalg.lstsq(X, noise)[0])


@pytest.mark.parametrize(
    ("region", "linear"),
    [
        (dl.Simplex(3, lower=[0.35, 0.2, 0.15]), [-9.8611, -14.8611, -18.75]),
        (dl.Simplex(3, upper=[0.4, 0.6, 0.3]), [-9, -6.7778, -34.5556]),
    ],
)
def test_real_and_pseudo_coefficients(region, linear):
    coordinates, model, x = dl.mixtures.pseudocomponents(region), models.scheffe(3), region.grid(30)
    real = analysis.fit(model, region, x, model.regressors(coordinates.to_pseudo(x)) @ np.r_[1:7])
    assert_allclose(real.coefficients, [*linear, 44.4444, 55.5556, 66.6667], atol=5e-5)
    pseudo = analysis.in_pseudocomponents(real, coordinates)
    assert_allclose(pseudo.coefficients, np.r_[1:7])
    assert_allclose(pseudo.predict(x), real.predict(x))
    assert "pseudocomponents" in repr(analysis.in_pseudocomponents(real))
    with pytest.raises(ValueError, match="already"):
        analysis.in_pseudocomponents(pseudo)


def test_only_polynomials_have_pseudo_units():
    region = dl.Simplex(3, lower=[0.2, 0.1, 0.1])
    for model in (models.becker(3), models.inverse_terms(3)):
        with pytest.raises(ValueError, match="other surfaces"):
            analysis.in_pseudocomponents(exact_fit(model, region, np.ones(6)))
    with pytest.raises(ValueError, match="mixture model"):
        analysis.in_pseudocomponents(exact_fit(models.polynomial(1), dl.Interval(0, 1), [1, 1]))
    model = models.mixture_amount(models.scheffe(3, "full_cubic"))
    real = exact_fit(model, region * dl.Interval(1, 2), np.arange(20.0))
    back = dl.mixtures.pseudocomponents(region).real_coefficients
    assert_allclose(
        back(analysis.in_pseudocomponents(real).coefficients, model), range(20), atol=1e-6
    )


BOX = dl.Box([150, 1], [200, 3], names=["a", "b"])
METALS = BOX * dl.Categorical(["steel", "brass", "tin"], name="m")
OVEN, HEAT = dl.Simplex(3) * dl.Box([1], [2], names=["z"]), models.polynomial(2, names="z")


@pytest.mark.parametrize(
    ("model", "region", "active", "kept"),
    [
        (models.scheffe(3), dl.Simplex(3), ["x2*x3"], "x1 x2 x3 x2*x3"),
        (
            models.scheffe(4, "special_cubic"),
            dl.Simplex(4),
            ["x1*x2*x4"],
            "x1 x2 x3 x4 x1*x2 x1*x4 x2*x4 x1*x2*x4",
        ),
        (
            models.scheffe(3, "full_cubic"),
            dl.Simplex(3),
            ["x1*x3*(x1-x3)"],
            "x1 x2 x3 x1*x3 x1*x3*(x1-x3)",
        ),
        (models.slack(3), dl.Simplex(3), ["x1^2"], "1 x1 x2 x1^2"),
        (models.kronecker(2), dl.Simplex(2), ["x1^2"], "x1^2 x1*x2 x2^2"),
        (models.inverse_terms(3), dl.Simplex(3, lower=0.1), ["1/x2"], "x1 x2 x3 1/x2"),
        (
            models.mixture_process(models.scheffe(3), HEAT),
            OVEN,
            ["x1*x2*z", "x3*z^2"],
            "x1 x2 x3 x1*x2 x1*z x2*z x3*z x1*x2*z x3*z^2",
        ),
        (
            models.mixture_process(models.scheffe(3), HEAT, "main_effects"),
            OVEN,
            ["z^2"],
            "x1 x2 x3 x1*z x2*z x3*z z^2",
        ),
        (models.polynomial(3, 2, names=["a", "b"]), BOX, ["a*b^2"], "1 a b a*b b^2 a*b^2"),
        (models.polynomial(2, 2, names=["a", "b"]), BOX, [], "1"),
        (
            models.formula("a * m + b * m", METALS),
            METALS,
            ["a:m[T.tin]"],
            "Intercept a m[T.brass] m[T.tin] a:m[T.brass] a:m[T.tin]",
        ),
    ],
)
def test_reduction_keeps_the_active_terms_and_all_below_them(model, region, active, kept):
    full = exact_fit(model, region, dict.fromkeys(active, 1.0))
    reduced = analysis.reduce(full)
    assert set(reduced.terms) == set(kept.split())
    assert_allclose(reduced.fitted, full.fitted, atol=1e-7)
    assert dl.evaluate(full.points, reduced.model, region).value < np.inf


def test_reduction_keeps_what_is_asked_for():
    full = exact_fit(models.polynomial(3), dl.Interval(0, 1), [1, 0, 0, 0])
    assert analysis.reduce(full, keep="x^2").terms == ("1", "x", "x^2")
    with pytest.raises(ValueError, match="between 0 and 1"):
        analysis.reduce(full, alpha=5)


@pytest.mark.parametrize("penalty", [0, 1e-3, 2])
def test_ridge_solves_the_scaled_normal_equations(penalty):
    fit = exact_fit(models.scheffe(3), dl.Simplex(3, lower=0.2), np.r_[1.0:7], size=15)
    X, y = fit.model.regressors(fit.points), fit.fitted + fit.residuals
    lengths = np.linalg.norm(X, axis=0)

    def estimator(rows):
        scaled = X[rows] / lengths
        return np.linalg.solve(scaled.T @ scaled + penalty * np.eye(6), scaled.T) / lengths[:, None]

    found, whole = analysis.ridge(fit, penalty), estimator(slice(None))
    assert_allclose(found.coefficients, whole @ y, rtol=1e-6)
    assert_allclose(found.standard_errors, fit.sigma * np.linalg.norm(whole, axis=1), rtol=1e-6)
    assert found.effective_terms == pytest.approx(np.trace(X @ whole))
    errors = [(y[~k] - X[~k] @ estimator(k) @ y[k])[0] for k in ~np.eye(15, dtype=bool)]
    assert found.cross_validation == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-5)


def test_ridge_towards_the_mean_ignores_the_origin_of_the_response():
    fit = exact_fit(models.scheffe(3), dl.Simplex(3, lower=0.2), np.r_[1.0:7])
    y = fit.fitted + fit.residuals
    moved = analysis.fit(fit.model, fit.region, fit.points, y + 100)
    first, second = (analysis.ridge(f, 0.1, towards="mean").predict(f.points) for f in (fit, moved))
    assert_allclose(second, first + 100)
    assert_allclose(analysis.ridge(fit, 1e9, towards="mean").predict(fit.points), y.mean())
    assert_allclose(analysis.ridge(fit, 0, towards="mean").coefficients, fit.coefficients)
    with pytest.raises(ValueError, match="from 0 up"):
        analysis.ridge(fit, -1)


def test_a_cox_trace_keeps_the_ratios_of_the_others_and_ends_on_the_boundary():
    reference, region = [0.2, 0.3, 0.5], dl.Simplex(3, lower=0.1, upper=[0.5, 0.8, 0.8])
    fit = exact_fit(models.cox(reference), region, [1, 2, 3, 4, 5, 6])
    line = analysis.trace(fit, reference).query("factor == 'x1'")
    step = line["change"] / 0.8
    assert_allclose(line["prediction"], 1 + 2 * step + 4 * step**2)
    assert_allclose(line["setting"].iloc[[0, -1]], [0.1, 0.5])
    with pytest.raises(ValueError, match="one point of the region"):
        analysis.trace(fit, [1, 0, 0])


def test_other_factors_move_alone():
    fit = exact_fit(models.formula("a + b + m", METALS), METALS, [0, 1, 10, 5, 7])
    lines = analysis.trace(fit, [160, 2, 1], steps=2)
    assert lines["factor"].tolist() == ["a", "a", "b", "b"]
    assert_allclose(lines["prediction"], [175, 225, 175, 195])


def test_pictures():
    fit, plots = exact_fit(models.scheffe(3), dl.Simplex(3), np.r_[1.0:7]), dl.plots.analysis
    for against in ("fitted", "order", "normal", "leverage", "x2"):
        dots = plots.residuals(fit, Figure().subplots(), against=against).collections[0]
        assert_allclose(sorted(dots.get_offsets()[:, 1]), sorted(fit.diagnostics()["studentised"]))
    assert plots.trace(fit, Figure().subplots()).lines[2].get_ydata()[-1] == pytest.approx(3)
    path = plots.ridge_path(fit, Figure().subplots()).lines
    assert_allclose([line.get_ydata()[0] for line in path], np.r_[1:7], rtol=1e-3)
    curve, dot = plots.goal(analysis.target(fit, 1, 2, 4), Figure().subplots(), at=3).lines
    assert (curve.get_ydata().max(), dot.get_ydata()[0]) == (1, 0.5)
    best = analysis.best_settings(analysis.maximise(fit, 0, 9), extrapolate=True)
    heights = [line.get_ydata().max() for line in plots.profile(best, Figure().subplots()).lines]
    assert_allclose(heights, best.desirability, atol=1e-3)
