"""The worked examples of [LF] chapters 5 to 7 and the tables of [MIX] chapter 2."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import doelab as dl
from doelab import algorithms

LINE, UNIT = dl.models.polynomial(1), dl.Interval(0, 1)
LOPSIDED = dl.Design([0, 1], [1 / 4, 3 / 4])
CASES = {
    "line": (LINE, dl.Interval(-1, 1), 4),
    "quadratic": (dl.models.polynomial(2), dl.Interval(-1, 1), 7),
    "michaelis_menten": (dl.models.michaelis_menten(0.106, 1.7), dl.Interval(0, 4), 4),
    "compartmental": (dl.models.compartmental(4.29, 0.0589, 21.80), dl.Interval(0, 20), 6),
}


def iterations(algorithm, case, spacing="uniform"):
    model, region, size = CASES[case]
    start = algorithms.starting_design(region, size, spacing)
    return len(algorithm(model, region, start=start).history) - 1


def test_harmonic_steps_on_the_line():
    history = algorithms.harmonic(LINE, UNIT, start=LOPSIDED).history
    assert_allclose([s.design.weights[0] for s in history[1:5]], [5 / 8, 5 / 12, 9 / 16, 9 / 20])
    assert_allclose([2 / s.efficiency_bound for s in history[:4]], [4, 8 / 3, 12 / 5, 16 / 7])
    assert_allclose([s.length for s in history[1:5]], [1 / 2, 1 / 3, 1 / 4, 1 / 5])
    assert history[0].point is None and history[0].length is None


def test_erratum_in_the_third_harmonic_step():
    history = algorithms.harmonic(LINE, UNIT, start=LOPSIDED).history
    entry = np.linalg.inv(LINE.information(history[2].design))[1, 1]
    assert Fraction(entry).limit_denominator(1000) == Fraction(144, 35)  # printed: 272/55
    assert history[3].point.tolist() == [0]  # printed: 1
    assert_allclose(history[3].design.weights, [9 / 16, 7 / 16])  # printed: 5/16, 11/16


def test_steepest_is_optimal_in_one_step():
    _, step = algorithms.steepest(LINE, UNIT, start=LOPSIDED).history
    assert step.length == pytest.approx(1 / 3)
    assert_allclose(step.design.weights, [1 / 2, 1 / 2])
    assert step.efficiency_bound == pytest.approx(1)


def test_multiplicative_on_eleven_points():
    i = np.arange(11)
    history = algorithms.multiplicative(LINE, dl.Candidates(i / 10)).history
    assert_allclose(history[1].design.weights, (35 - 10 * i + i**2) / 220)
    assert 1 / history[0].efficiency_bound - 1 == pytest.approx(3 / 4)


def test_multiplicative_weighing_starts_from_five_points():
    weighings = dl.Candidates([[0, 0], [1, 0], [0, 1], [1, 1], [1, -1]])
    history = algorithms.multiplicative(dl.LinearModel(lambda x: x), weighings).history
    for step, single in zip(history[1:4], [1 / 6, 1 / 10, 1 / 18], strict=True):
        assert step.design.points.tolist() == [[0, 1], [1, -1], [1, 0], [1, 1]]
        assert_allclose(step.design.weights, [single, 0.5 - single] * 2)
    assert_allclose([2 * np.log(s.value) for s in history[:3]], [1.02165, 0.3646, 0.2107], 2e-4)


def test_erratum_in_the_gain_of_a_best_step():
    """gamma = b/(1 - b) = (d - m)/((m - 1) d), and det M grows by (1 + gamma d)/(1 + gamma)^m."""
    model, region, _ = CASES["quadratic"]
    history = algorithms.accelerated(model, region, start=[-0.9, -0.2, 0.1, 0.7]).history
    checked = set()
    for before, after in zip(history, history[1:], strict=False):
        information, f = model.information(before.design), model.rows(after.point)[0]
        d, gamma = f @ np.linalg.solve(information, f), after.length / (1 - after.length)
        growth = np.linalg.det(model.information(after.design)) / np.linalg.det(information)
        assert growth == pytest.approx((1 + gamma * d) / (1 + gamma) ** 3)
        if len(after.design.points) >= len(before.design.points):
            assert gamma == pytest.approx((d - 3) / (2 * d))
            checked.add("forward" if gamma > 0 else "backward")
        else:
            weight = before.design.weights[before.design.points[:, 0] == after.point[0]][0]
            assert after.length == pytest.approx(-weight / (1 - weight))
            checked.add("removal")
    assert checked == {"forward", "backward", "removal"}


@pytest.mark.parametrize(
    ("case", "combined", "steepest", "multiplicative"),
    [
        ("line", 5, 97, 52),
        ("quadratic", 8, 189, 46),
        ("michaelis_menten", 8, 99, 54),
        ("compartmental", 9, 194, 47),
    ],
)
def test_iteration_counts(case, combined, steepest, multiplicative):
    model, region, _ = CASES[case]
    assert iterations(algorithms.combined, case) == combined
    assert iterations(algorithms.steepest, case) == steepest
    on_grid = algorithms.multiplicative(
        model, dl.Candidates(np.linspace(region.lower, region.upper, 100))
    )
    assert len(on_grid.history) - 1 == multiplicative


@pytest.mark.parametrize(
    ("case", "size", "printed"),
    [
        ("line", 100, 52),
        ("line", 50, 37),
        ("quadratic", 100, 47),
        ("quadratic", 50, 47),
        ("michaelis_menten", 100, 54),
    ],
)
def test_printed_multiplicative_counts_are_judged_on_the_whole_interval(case, size, printed):
    model, region, _ = CASES[case]
    result = algorithms.multiplicative(
        model, region, start=algorithms.starting_design(region, size)
    )
    assert len(result.history) - 1 == printed


@pytest.mark.parametrize(("spacing", "combined"), [("arithmetic", 7), ("geometric", 8)])
def test_counts_from_other_starts(spacing, combined):
    assert iterations(algorithms.combined, "michaelis_menten", spacing) == combined
    assert iterations(algorithms.steepest, "michaelis_menten", spacing) == 99


def test_the_compartmental_start_is_singular_only_in_its_scale():
    model, region, size = CASES["compartmental"]
    rows = model.rows(algorithms.starting_design(region, size).points)
    assert np.linalg.cond(rows) ** 2 > 1e16
    assert np.linalg.cond(rows / np.linalg.norm(rows, axis=0)) ** 2 < 100


def test_a_grid_of_100_times_cannot_reach_the_target():
    model, region, _ = CASES["compartmental"]
    best = dl.optimal_design(
        model, dl.Candidates(np.linspace(region.lower, region.upper, 100))
    ).design
    assert dl.evaluate(best, model, region).efficiency_bound == pytest.approx(0.982, abs=5e-4)
    with pytest.warns(dl.DesignWarning, match="fixed points miss"):
        result = algorithms.multiplicative(model, region, max_iterations=200)
    assert not result.converged and result.efficiency_bound < 0.99


@pytest.mark.parametrize(
    ("case", "support"),
    [("michaelis_menten", [0.91892, 4]), ("compartmental", [0.22919, 1.39043, 18.4015])],
)
def test_algorithms_gather_weight_at_the_known_optimum(case, support):
    model, region, size = CASES[case]
    start = algorithms.starting_design(region, size)
    result = algorithms.accelerated(model, region, start=start, target=0.999)
    points, weights = result.design.points, result.design.weights
    cluster = np.abs(points - support).argmin(axis=1)
    assert_allclose(np.bincount(cluster, weights), 1 / len(support), atol=2e-3)
    # The criterion is flat in a position: an efficiency of 0.999 fixes it to a few per cent.
    assert_allclose(np.bincount(cluster, weights * points[:, 0]) * len(support), support, rtol=0.05)
    assert_allclose(dl.optimal_design(model, region).design.points[:, 0], support, rtol=2e-5)
    if case == "compartmental":
        assert 0.999 * 11.7416 <= 1 / result.value <= 11.7416


@pytest.mark.parametrize(
    ("upper", "spacing", "expected"),
    [
        (4, "uniform", [0, 4 / 3, 8 / 3, 4]),
        (4, "arithmetic", [0, 8 / 5, 12 / 5, 4]),
        (4, "geometric", [0, (17 - 33**0.5) / 8, (15 + 33**0.5) / 8, 4]),
        (20, "uniform", [0, 4, 8, 12, 16, 20]),
        (20, "arithmetic", [0, 60 / 11, 100 / 11, 120 / 11, 160 / 11, 20]),
        (12, "arithmetic", [0, 4, 6, 8, 12]),
        (24, "geometric", [0, 9, 12, 15, 24]),
        (22, "geometric", [0, 22]),
        (26, "geometric", [0, 8, 12, 14, 18, 26]),
    ],
)
def test_starting_designs(upper, spacing, expected):
    start = algorithms.starting_design(dl.Interval(0, upper), len(expected), spacing)
    assert_allclose(start.points[:, 0], expected)
    assert start.counts.tolist() == [1] * len(expected)


def test_d_and_g_part_for_four_runs():
    model, region, _ = CASES["quadratic"]
    a = np.sqrt(np.sqrt(5) - 2)
    for runs, determinant, peak in [([-1, 0, 0, 1], 0.125, 4), ([-1, -a, a, 1], 0.09017, 3.618)]:
        assert dl.evaluate(runs, model, region).value ** -3 == pytest.approx(determinant, 1e-4)
        assert dl.evaluate(runs, model, region, "G").value == pytest.approx(peak, 1e-4)


@pytest.mark.parametrize("b", [0.5, 1.0, 1.1, 2.0])
def test_erratum_in_problem_6(b):
    """The ends are D-optimal for a exp(-b x²) up to b = 1; then the second point is 1/sqrt(b)."""
    model = dl.NonlinearModel(lambda x, t: t[0] * np.exp(-t[1] * x[:, 0] ** 2), [1, b])
    ends = dl.evaluate([0, 1], model, UNIT)
    assert ends.converged == (b <= 1)
    assert ends.efficiency == pytest.approx(1 if b <= 1 else b * np.exp(1 - b), rel=1e-5)
    if b <= 1:
        assert ends.sensitivity(UNIT.grid()).max() == pytest.approx(2)
