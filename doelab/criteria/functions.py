"""Criteria for a nonlinear function of the parameters, by the delta method. Chapter 6."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from doelab._checks import Array, finite_array
from doelab.criteria.base import Criterion, LogOptimum
from doelab.criteria.classical import c
from doelab.criteria.objective import Objective
from doelab.criteria.space import Space
from doelab.models import Model, NonlinearModel
from doelab.models.gradient import gradient

_ROUNDING = 1e-14


def _gradient_at(function: Callable[[Array], ArrayLike], model: Model) -> Array:
    if not isinstance(model, NonlinearModel):
        raise ValueError(
            "A function of the parameters is linearised at their nominal values, which a linear "
            "model lacks. Pass its gradient as a vector, or write the model as a NonlinearModel."
        )
    where = f"at theta = {model.theta.tolist()}"
    try:
        with np.errstate(all="ignore"):
            value = finite_array(function(model.theta), f"The function's value {where}")
    except IndexError:
        raise ValueError(f"The function uses more parameters than {list(model.terms)}.") from None
    if value.size != 1:
        raise ValueError(
            f"The function must return one number; got shape {value.shape}. "
            "Join the criteria of several functions with compound."
        )
    slopes = finite_array(gradient(function, model.theta)[0], f"The function's gradient {where}")
    if (np.abs(slopes) * np.maximum(np.abs(model.theta), 1) <= _ROUNDING * np.abs(value)).all():
        raise ValueError(
            f"The gradient of the function vanishes {where}, so to first order every design "
            "estimates it perfectly. Choose another function, or other nominal values."
        )
    return slopes


def c_of(function: Callable[[Array], ArrayLike]) -> Criterion:
    """Return c'M^-c with c the gradient of ``function(theta)`` at the model's nominal values.

    This is n times the large-sample variance of the function's estimate. Inside `bayesian`,
    `maximin` or a study, c is worked out again at each value of the parameters. Chapter 6.

    >>> import doelab as dl
    >>> half_life = c_of(lambda theta: np.log(2) / theta[1])
    >>> result = dl.optimal_design(dl.models.exponential(1, 1), dl.Interval(0, 5), half_life)
    >>> result.design.points.round(3).tolist()
    [[0.0], [1.278]]
    """
    if not callable(function):
        raise ValueError("c_of takes a function of theta; for a fixed vector use c(vector).")

    def bind(space: Space, model: Model, log_optimum: LogOptimum) -> Objective:
        return c(_gradient_at(function, model))._bind(space, model, log_optimum)

    return Criterion("c", bind)
