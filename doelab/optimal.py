"""The front door: find an optimal design, or judge one of your own."""

import math

import numpy as np
from numpy.typing import ArrayLike

from doelab._checks import Seed, warn, whole_number
from doelab.algorithms import working_set
from doelab.algorithms.problem import Problem
from doelab.algorithms.result import Result, Step, efficiency_bound
from doelab.criteria import Criterion
from doelab.design import Design
from doelab.models import Model
from doelab.regions import Region


def optimal_design(
    model: Model,
    region: Region,
    criterion: Criterion | str = "D",
    runs: int | None = None,
    rng: Seed = None,
    *,
    target: float = working_set.TARGET,
    max_iterations: int = working_set.MAX_ROUNDS,
) -> Result:
    """Find the design that minimises a criterion, and prove how good it is. Chapters 3 and 4.

    Parameters
    ----------
    model, region
        What is to be fitted, and where it may be observed.
    criterion
        "D", "A", "E", "G", "I", "MV", or one built with `doelab.criteria`.
    target
        The efficiency bound at which the search for an approximate design stops.
    max_iterations
        The most rounds of that search. Stopping short warns and sets ``converged=False``.

    Examples
    --------
    >>> import doelab as dl
    >>> result = optimal_design(dl.models.polynomial(2), dl.Interval(-1, 1), "A")
    >>> result.design.weights.round(4).tolist(), round(result.value, 4)
    ([0.25, 0.5, 0.25], 8.0)
    """
    if not 0 < target < 1:
        raise ValueError(f"target must be an efficiency strictly between 0 and 1; got {target}.")
    problem = Problem(model, region, criterion)
    return _approximate(problem, target, whole_number(max_iterations, "max_iterations"))


def _approximate(problem: Problem, target: float, max_iterations: int) -> Result:
    solution = working_set.solve(problem, target, max_iterations)
    bound = efficiency_bound(solution.log_value, solution.certificate)
    message = "optimal" if target >= working_set.TARGET else f"reached the target of {target:g}"
    if bound < target:
        cause = "max_iterations" if len(solution.rounds) >= max_iterations else "rounding error"
        message = f"stopped by {cause}, short of the target of {target:.12g}"
        warn(f"The search {message}; the efficiency is at least {bound:.9f}.")

    def steps() -> list[Step]:
        return [
            Step(problem.region._design(x, w).merged(), math.exp(problem.log_value(x, w)), reached)
            for x, w, reached in solution.rounds
        ]

    design = problem.region._design(solution.points, solution.weights).merged()
    value = math.exp(solution.log_value)
    return Result(
        design, value, bound, bound >= target, message, problem, solution.certificate, steps
    )


def evaluate(
    design: Design | ArrayLike, model: Model, region: Region, criterion: Criterion | str = "D"
) -> Result:
    """Give any design its value, sensitivity function, efficiency and efficiency bound. Chapter 3.

    Plain points count as one run each. A design that cannot estimate what the criterion measures
    has an infinite value and efficiency 0. ``converged`` says whether the design is optimal.

    Examples
    --------
    >>> import doelab as dl
    >>> mine = evaluate([-1, 0, 0, 1], dl.models.polynomial(2), dl.Interval(-1, 1))
    >>> round(mine.efficiency_bound, 4), round(mine.efficiency, 4)
    (0.75, 0.9449)
    """
    if not isinstance(region, Region):
        raise ValueError(
            "evaluate takes a design, a model, a region and a criterion, in that order."
        )
    points = region._points(design, "The design's points")
    if not isinstance(design, Design):
        design = region._design(points)
    elif design.counts is None:
        design = region._design(points, design.weights, blocks=design.blocks)
    else:
        design = region._design(points, counts=design.counts, blocks=design.blocks)
    outside = ~region._contains(points) & (design.weights > 0)
    if outside.any():
        warn(
            f"{outside.sum()} of the design's points lie outside the region, such as "
            f"{points[outside][0].tolist()}; its efficiency may exceed 1."
        )
    problem = Problem(model, region, criterion, outside=points[outside] if outside.any() else None)
    log_value = problem.log_value(points, design.weights)
    certificate = problem.certify(points, design.weights) if np.isfinite(log_value) else None
    certificate = certificate or working_set.solve(problem).certificate
    bound = efficiency_bound(log_value, certificate)
    optimal = bound >= working_set.TARGET
    message = "optimal" if optimal else "not certified as optimal"
    if np.isinf(log_value):
        message = "singular: it cannot estimate what the criterion measures"
    return Result(design, math.exp(log_value), bound, optimal, message, problem, certificate)
