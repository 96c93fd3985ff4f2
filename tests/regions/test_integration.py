"""Volumes, moments, quadrature and samples, against closed forms and Qhull."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import ConvexHull

import doelab as dl


def exact_moment(upper, powers):
    """Integrate x1^a x2^b over 0 <= x <= upper by inclusion and exclusion, in rationals."""
    q = len(upper)

    def integral(a, b):
        terms = {(Fraction(1), 0, 0): 1}
        for i, bound in enumerate(upper):
            for (left, s1, s2), sign in list(terms.items()):
                if left > bound:
                    key = left - bound, bound if i == 0 else s1, bound if i == 1 else s2
                    terms[key] = terms.get(key, 0) - sign
        return sum(
            sign * math.perm(a, i) * math.perm(b, j) * s1 ** (a - i) * s2 ** (b - j)
            * left ** (q - 1 + i + j) / math.factorial(q - 1 + i + j)
            for (left, s1, s2), sign in terms.items()
            for i in range(a + 1)
            for j in range(b + 1)
        )  # fmt: skip

    return float(integral(*powers) / integral(0, 0))


@pytest.mark.parametrize(
    ("percent", "powers"),
    [
        ([80, 70], (5, 4)),
        ([70, 60, 80], (11, 9)),
        ([10, 10, 90, 90], (3, 3)),
        ([75] * 6, (4, 2)),
        ([10] * 7 + [50] * 2, (1, 3)),
        ([100] * 12, (4, 2)),
        ([20] * 12, (3, 1)),
    ],
)
def test_moments_and_rules_are_exact(percent, powers):
    region = dl.Simplex(len(percent), upper=np.divide(percent, 100))
    truth = exact_moment([Fraction(n, 100) for n in percent], powers)
    wanted = np.pad(powers, (0, region.factors - 2))
    assert region.moment(wanted) == pytest.approx(truth, rel=1e-11, abs=0)
    nodes, weights = region.quadrature(sum(powers))
    assert weights @ (nodes**wanted).prod(axis=1) == pytest.approx(truth, rel=1e-9, abs=0)
    assert region.contains(nodes).all()
    nodes, weights = region._dense_rule(50_000)
    assert weights.min() > 0 and weights.sum() == pytest.approx(1) and len(weights) <= 50_000
    assert weights @ (nodes**wanted).prod(axis=1) == pytest.approx(truth, rel=0.03, abs=0)
    assert region.contains(nodes).all()


@pytest.mark.parametrize("seed", range(10))
def test_volume_against_qhull(seed):
    rng = np.random.default_rng(seed)
    q = 3 + seed % 4
    texts = [f"{rng.uniform(1, 2)}*x1 + x2 <= 0.9", f"x3 >= {rng.uniform(0.2, 1)}*x2"]
    mixture = dl.Simplex(q, upper=rng.uniform(0.5, 0.8, q), constraints=texts)
    truth = ConvexHull(mixture.vertices()[:, 1:]).volume * math.factorial(q - 1)
    assert mixture.volume() == pytest.approx(truth, rel=1e-10)
    box = dl.Box([0] * q, rng.uniform(0.5, 3, q), constraints=texts)
    assert box.volume() == pytest.approx(ConvexHull(box.vertices()).volume, rel=1e-10)


@pytest.mark.parametrize(
    "region",
    [
        dl.Simplex(2),
        dl.Simplex(3, upper=[0.7, 0.6, 0.8]),
        dl.Simplex(4, lower=[0.3, 0.3, 0.2, 0.199999]),
        dl.Simplex(5, upper=0.2001),
        dl.Simplex(5, [0.1, 0, 0, 0, 0], [0.1, 1e-6, 0.3, 0.8, 0.9]),
        dl.Simplex(8, upper=np.linspace(0.1, 0.4, 8), constraints="x1 + x8 <= 0.3"),
        dl.Simplex(5, upper=0.5, constraints="0 <= x1 - x2 <= 1e-7"),
        dl.Simplex(5, upper=0.5, constraints="x1 = 2*x2"),
        dl.Box([0] * 6, [1] * 6, constraints="x1 + x2 + x3 + x4 + x5 + x6 <= 1.1"),
    ],
    ids=repr,
)
def test_samples_are_uniform(region):
    points = region.sample(20_000, rng=0)
    assert region.contains(points).all()
    assert (points == region.sample(20_000, rng=0)).all()
    # The share of the points on one side of a plane must be that side's share of the volume.
    free = np.flatnonzero(region.upper > region.lower)
    for i in free[[0, -1]]:
        for share in 0.15, 0.5:
            level = region.lower[i] + share * (region.upper[i] - region.lower[i])
            texts = [*region.constraints, f"x{i + 1} <= {level}"]
            if isinstance(region, dl.Box):
                part = dl.Box(region.lower, region.upper, constraints=texts)
            else:
                part = dl.Simplex(region.factors, region.lower, region.upper, constraints=texts)
            below = int((points[:, i] <= level).sum())
            assert stats.binomtest(below, 20_000, part.volume() / region.volume()).pvalue > 1e-4


def test_samples_of_the_whole_simplex_have_beta_margins():
    points = dl.Simplex(12).sample(100_000, rng=1)
    assert all(stats.kstest(x, stats.beta(1, 11).cdf).pvalue > 1e-3 for x in points.T)


def test_a_mixture_crossed_with_a_process_factor():
    region = dl.Simplex(3) * dl.Interval(0, 2, name="time")
    nodes, weights = region.quadrature(4)
    assert weights @ (nodes[:, 0] * nodes[:, 1] * nodes[:, 3] ** 2) == pytest.approx(1 / 12 * 4 / 3)
    assert region.contains(region.grid(500)).all()


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_optimal_designs_do_not_depend_on_how_a_region_is_written(criterion):
    """A triangle as a cut box, and as a small mixture, against the whole simplex."""
    model = dl.models.scheffe(3, "quadratic")
    whole = dl.optimal_design(model, dl.Simplex(3), criterion).design
    small = dl.Simplex(3, constraints=["x1 >= 0.6", "x2 >= 0.2", "x3 >= 0.19"])
    corner = dl.Box([0, 0], [5, 5], constraints="x1 + 2*x2 <= 2")
    for region, fit, points in [
        (small, model, small.lower + 0.01 * whole.points),
        (corner, dl.models.polynomial(2, 2), whole.points[:, :2] * [2, 1]),
    ]:
        carried = dl.evaluate(dl.Design(points, whole.weights), fit, region, criterion)
        best = dl.optimal_design(fit, region, criterion)
        assert best.value == pytest.approx(carried.value, rel=2e-6)
        assert region.contains(best.design.points).all()
