"""The teaching algorithms on every differentiable criterion, against plain NumPy."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import doelab as dl
from doelab import algorithms, criteria

ALL = [
    algorithms.harmonic,
    algorithms.steepest,
    algorithms.shrinking,
    algorithms.accelerated,
    algorithms.multiplicative,
    algorithms.combined,
]
PLAIN, QUADRATIC, INTERVAL = (
    dl.LinearModel(lambda x: x),
    dl.models.polynomial(2),
    dl.Interval(-1, 1),
)
H = np.array([[1.0, 0, 1], [0, 2, -1]])
# Each criterion with its definition as a function of C = M^-1.
CRITERIA = {
    "D": ("D", lambda C: np.linalg.det(C) ** (1 / 3)),
    "A": ("A", np.trace),
    "c": (criteria.c(H[0]), lambda C: H[0] @ C @ H[0]),
    "L": (criteria.L(H.T @ H), lambda C: np.trace(H @ C @ H.T)),
    "phi": (criteria.phi(2), lambda C: np.sqrt(np.trace(C @ C) / 3)),
    "L_p": (criteria.L_p(H, 2), lambda C: np.sqrt(((H @ C @ H.T) ** 2).sum() / 3)),
    "D_A": (criteria.D_A(H), lambda C: np.sqrt(np.linalg.det(H @ C @ H.T))),
}


def cloud(seed):
    return dl.Candidates(np.random.default_rng(seed).standard_normal((15, 3)))


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("algorithm", ALL)
def test_every_step_has_the_right_value_and_a_true_bound(algorithm, name):
    (criterion, definition), region = CRITERIA[name], cloud(1)
    result = algorithm(PLAIN, region, criterion, start=region.points, target=0.97)
    best = dl.optimal_design(PLAIN, region, criterion).value
    assert result.converged and result.bound_kind == "exhaustive"
    assert result.history[-1].value == result.value
    assert result.history[-1].efficiency_bound == result.efficiency_bound >= 0.97
    assert all(step.efficiency_bound < 0.97 for step in result.history[:-1])
    for step in result.history:
        value = definition(np.linalg.inv(PLAIN.information(step.design)))
        assert step.value == pytest.approx(value, rel=1e-7)
        assert step.efficiency_bound <= best / value * (1 + 1e-7)
    if algorithm not in (algorithms.harmonic, algorithms.combined):
        assert (np.diff([step.value for step in result.history]) < 0).all()


@pytest.mark.parametrize("name", CRITERIA)
def test_steepest_takes_the_best_length(name):
    (criterion, definition), region = CRITERIA[name], cloud(2)
    history = algorithms.steepest(PLAIN, region, criterion, start=region.points, target=0.9).history
    assert len(history) > 3
    for before, after in pairwise(history[:4]):
        M, spike = PLAIN.information(before.design), np.outer(after.point, after.point)
        best = minimize_scalar(
            lambda b, M=M, spike=spike: definition(np.linalg.inv((1 - b) * M + b * spike)),
            bounds=(0, 0.999),
            options={"xatol": 1e-9},
        )
        assert after.length == pytest.approx(best.x, abs=1e-6)


@pytest.mark.parametrize("algorithm", ALL)
@pytest.mark.parametrize(("criterion", "optimum"), [("G", 3), ("A", 8), ("I", 32 / 15)])
def test_known_optima_on_an_interval(algorithm, criterion, optimum):
    start = np.linspace(-1, 1, 9)
    result = algorithm(QUADRATIC, INTERVAL, criterion, start=start, target=0.95)
    assert 0.95 <= result.efficiency_bound <= optimum / result.value * (1 + 1e-9) <= 1 + 2e-9
    peak = result.sensitivity(np.linspace(-1, 1, 2001)).max()
    assert result.threshold / peak == pytest.approx(result.efficiency_bound, rel=1e-5)


@pytest.mark.parametrize("algorithm", ALL)
def test_default_starts_on_a_badly_scaled_box(algorithm):
    model = dl.models.polynomial(2, 2, names=["pressure", "dose"])
    region = dl.Box([0, 0], [1e4, 1e-3], names=["pressure", "dose"])
    result = algorithm(model, region, target=0.9)
    assert result.efficiency >= 0.9 and result.design.names == ("pressure", "dose")
    assert region.contains(result.design.points).all()


@pytest.mark.parametrize("algorithm", [a for a in ALL if a is not algorithms.multiplicative])
def test_a_nearly_singular_start_is_left_behind(algorithm):
    drug, day = dl.models.compartmental(4.29, 0.0589, 21.80), dl.Interval(0, 20)
    result = algorithm(drug, day, start=np.linspace(0, 20, 6), target=0.9, max_iterations=100)
    assert result.history[0].efficiency_bound < 1e-12 and result.efficiency >= 0.9


@pytest.mark.parametrize("algorithm", ALL)
def test_on_a_simplex(algorithm):
    model, region = dl.models.scheffe(3, "quadratic"), dl.Simplex(3)
    result = algorithm(model, region, start=algorithms.starting_design(region, 30), target=0.8)
    assert 0.8 <= result.efficiency_bound <= 24 / result.value * (1 + 1e-9)  # the {3, 2} lattice
    assert region.contains(result.design.points).all()


@pytest.mark.parametrize("algorithm", ALL)
def test_a_singular_optimum_is_approached(algorithm):
    slope = criteria.c([0, 1, 0])
    result = algorithm(QUADRATIC, INTERVAL, slope, start=np.linspace(-1, 1, 6), target=0.95)
    assert 1 - 1e-9 <= result.value <= 1 / 0.95


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_one_parameter_takes_a_whole_step(criterion):
    result = algorithms.steepest(PLAIN, dl.Interval(0, 2), criterion, start=[0.5, 1])
    assert result.history[1].length == pytest.approx(1)
    assert result.value == pytest.approx(1 / 4)


def test_the_points_rule_adds_one_run_at_a_time():
    runs = [-0.5, -0.5, 0.1, 0.6, 0.6]
    history = algorithms.harmonic(
        QUADRATIC, INTERVAL, start=runs, rule="points", target=0.8
    ).history
    for step in history[1:]:
        runs.append(step.point[0])
        assert step.length == pytest.approx(1 / len(runs))
        assert_allclose(step.design.weights, dl.Design(runs).merged().weights)
    assert len(runs) > 10


def test_shrinking_keeps_a_length_until_it_fails():
    region = cloud(3)
    history = algorithms.shrinking(
        PLAIN, region, start=region.points, length=0.4, factor=0.7
    ).history
    previous, shrunk = 0.4, 0
    for before, after in pairwise(history):
        M, spike = PLAIN.information(before.design), np.outer(after.point, after.point)
        while previous > after.length * (1 + 1e-9):
            refused = np.linalg.det((1 - previous) * M + previous * spike)
            assert refused <= np.linalg.det(M) * (
                1 + 3e-6 * previous * (1 - before.efficiency_bound) + 1e-12
            )
            previous, shrunk = 0.7 * previous, shrunk + 1
        assert after.length == pytest.approx(previous) and after.value < before.value
    assert shrunk > 2


@pytest.mark.parametrize("power", [0.3, 1])
def test_combined_is_a_vertex_step_and_then_a_multiplicative_one(power):
    F = cloud(4).points
    history = algorithms.combined(PLAIN, cloud(4), start=F[:4], power=power).history

    def d(w):
        return np.einsum("ij,ji->i", F, np.linalg.solve(F.T * w @ F, F.T))

    w = np.r_[np.full(4, 1 / 4), np.zeros(11)]
    for count, step in enumerate(history[1:], start=5):
        w = (1 - 1 / count) * w + np.eye(15)[d(w).argmax()] / count
        w = w * d(w) ** power / (w @ d(w) ** power)
        assert_allclose(PLAIN.information(step.design), F.T * w @ F, atol=1e-10)
    assert len(history) > 4


def test_a_full_power_cycles_for_a_and_the_default_does_not():
    three = dl.Candidates([-1, 0, 1])
    with pytest.warns(dl.DesignWarning, match="max_iterations"):
        result = algorithms.multiplicative(QUADRATIC, three, "A", power=1, max_iterations=10)
    assert not result.converged and len(result.history) == 11
    assert_allclose(result.design.weights, 1 / 3)
    assert_allclose(
        algorithms.multiplicative(QUADRATIC, three, "A").design.weights, [0.25, 0.5, 0.25]
    )


def test_a_high_order_is_still_differentiable():
    assert algorithms.accelerated(QUADRATIC, INTERVAL, criteria.phi(100)).converged


def test_an_unreachable_target_warns():
    with pytest.warns(dl.DesignWarning, match="rounding error"):
        result = algorithms.shrinking(
            dl.models.polynomial(1), INTERVAL, start=dl.Design([-1, 1], [1, 2.3]), target=1 - 1e-14
        )
    assert not result.converged and result.efficiency_bound > 0.9999


def test_random_starts_are_seeded_and_inside():
    region = dl.Box([0, 10], [1, 20])
    one, two, other = (algorithms.starting_design(region, 6, "random", rng=s) for s in (1, 1, 2))
    assert one.points.shape == (6, 2) and region.contains(one.points).all()
    assert (one.points == two.points).all() and (one.points != other.points).all()


@pytest.mark.parametrize("algorithm", ALL)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "E"}, "not differentiable"),
        ({"criterion": "MV"}, "not differentiable"),
        ({"start": [-1, 1]}, "singular"),
        ({"start": [-1, 0, 2]}, "not in the region"),
        ({"start": [[0, 1], [1, 0]]}, "1 column"),
        ({"target": 1}, "target must be"),
        ({"target": "high"}, "target must be"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"max_iterations": 10**9}, "Lower max_iterations"),
    ],
)
def test_bad_input(algorithm, options, message):
    with pytest.raises(ValueError, match=message):
        algorithm(QUADRATIC, INTERVAL, **options)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (algorithms.harmonic, {"rule": "point"}),
        (algorithms.shrinking, {"length": 1}),
        (algorithms.shrinking, {"factor": float("nan")}),
        (algorithms.multiplicative, {"power": 1.5}),
        (algorithms.combined, {"power": 0}),
    ],
)
def test_bad_options(algorithm, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        algorithm(QUADRATIC, INTERVAL, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((dl.Box([0, 0], [1, 1]), 4, "geometric"), "needs an Interval"),
        ((INTERVAL, 1), "size"),
        ((INTERVAL, 4, "uniforn"), "Did you mean 'uniform'"),
        (((0, 1), 4), "region must be"),
    ],
)
def test_bad_starting_designs(arguments, message):
    with pytest.raises(ValueError, match=message):
        algorithms.starting_design(*arguments)


def test_a_result_or_a_spacing_as_the_start_names_the_remedy():
    line, interval = dl.models.polynomial(1), dl.Interval(-1, 1)
    for start in (dl.optimal_design(line, interval), "uniform"):
        with pytest.raises(ValueError, match=r"result\.design or algorithms\.starting_design"):
            dl.algorithms.steepest(line, interval, start=start)
