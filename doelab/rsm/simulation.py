"""How often each confidence set holds the truth, by simulation."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from doelab._checks import Array, Seed, check_size, one_of, whole_number
from doelab.design import Design
from doelab.rsm import pivots
from doelab.rsm.band import band_multiplier, edge_height
from doelab.rsm.hills import Hill
from doelab.rsm.inputs import Coding, positive, probability, read_points
from doelab.rsm.quadratic import (
    Estimate,
    Precision,
    as_coefficients,
    as_matrix,
    inverse_root,
    lift,
    regressors,
    stationary,
)
from doelab.rsm.sets import JOINT_METHODS


def _band_holds(fits: Estimate, truth: Array, best: float, alpha: float) -> Array:
    """Say whether each band interval holds `best`, given the mean of the fitted Theta."""
    multiplier, precision = band_multiplier(fits, alpha), fits.precision
    errors = as_coefficients(fits.matrix - truth) @ np.linalg.inv(precision.root).T
    # A band that holds a quadratic with the right height needs no search for its edges.
    holds = np.linalg.norm(errors, axis=1) <= multiplier * fits.sigma
    summit, curvatures = stationary(truth)
    peak = truth[0] @ lift(summit)
    holds &= curvatures[-1] < 0 and abs(peak - best) < 1e-9 * fits.sigma.min()
    for i in np.flatnonzero(~holds):
        fit = Estimate(fits.matrix[i], fits.sigma[i], fits.df, precision)
        holds[i] = edge_height(fit, -multiplier) <= best <= edge_height(fit, multiplier)
    return holds


def coverage(
    design: Design | ArrayLike,
    hill: Hill,
    methods: Iterable[str] | str | None = None,
    *,
    sigma: float = 1.0,
    level: float = 0.95,
    replicates: int = 10_000,
    rng: Seed = None,
) -> dict[str, float]:
    """Repeat an experiment on a known hill; return the share of sets that hold the truth.

    `methods` are those of `SurfaceFit.optimum_region`, "joint_exact", "joint_independent" and
    "band". The default is all but the band, which takes a search in some replicates. Unbounded
    sets count as they stand, and a set is simulated whether or not the design meets its
    condition. Chapter 15.

    >>> coverage([-1, 0, 1] * 3, Hill.quadratic([0.5]), "usual", rng=0)["usual"] > 0.94
    True
    """
    runs, names = read_points(design)
    factors, coding = len(names), Coding.of(runs, names)
    if not isinstance(hill, Hill) or len(hill.optimum) != factors:
        raise ValueError(f"hill must be a Hill in {factors} factor(s), like the design.")
    rules = pivots.location_rules(factors)
    quick = [*rules, *(f"joint_{method}" for method in JOINT_METHODS)]
    wanted = quick if methods is None else [methods] if isinstance(methods, str) else methods
    wanted = [one_of(method, [*quick, "band"], "method") for method in wanted]
    rows, alpha = regressors(coding.code(runs), 2), 1 - probability(level, "level")
    root, df = inverse_root(rows, "a quadratic"), len(rows) - rows.shape[1]
    if df == 0:
        raise ValueError("There are no degrees of freedom for error; add runs to the design.")
    shape = (whole_number(replicates, "replicates"), len(runs))
    check_size(shape[0] * max(shape[1], (factors + 1) ** 2), "This simulation", "Lower replicates.")
    mean, solver = hill(runs), rows @ root @ root.T
    responses = np.random.default_rng(rng).normal(mean, positive(sigma, "sigma"), shape)
    coefficients = responses @ solver
    spread = np.linalg.norm(responses - coefficients @ rows.T, axis=1) / np.sqrt(df)
    fits = Estimate(as_matrix(coefficients, factors), spread, df, Precision(root, factors))
    z, best = lift(coding.code(hill.optimum)), float(hill(hill.optimum[None])[0])

    def holds(method: str) -> Array:
        if method in rules:
            return rules[method].margin(fits, z, alpha) >= 0
        if method == "band":
            return _band_holds(fits, as_matrix(mean @ solver, factors), best, alpha)
        middle, error, room = pivots.joint_slice(fits, z, alpha, method.removeprefix("joint_"))
        return ((best - middle) / error) ** 2 <= room

    return {method: float(holds(method).mean()) for method in wanted}
