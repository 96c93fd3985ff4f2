"""Intervals and boxes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from doelab._checks import Array, factor_names, finite_array, frozen
from doelab.regions import rules
from doelab.regions.base import TOLERANCE, Geometry, Region


class Box(Region):
    """Every factor between its own two bounds.

    Examples
    --------
    >>> Box([150, 1], [200, 3], names=["heat", "time"]).contains([[175, 2], [175, 4]]).tolist()
    [True, False]
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, names: Iterable[str] | None = None
    ) -> None:
        self.lower = frozen(np.atleast_1d(finite_array(lower, "lower bounds")))
        self.upper = frozen(np.atleast_1d(finite_array(upper, "upper bounds")))
        if self.lower.ndim != 1 or self.lower.shape != self.upper.shape or not self.lower.size:
            raise ValueError(
                "lower and upper must each hold one bound for every factor; "
                f"got shapes {self.lower.shape} and {self.upper.shape}."
            )
        self.names = factor_names(names, len(self.lower))
        for name, low, high in zip(self.names, self.lower, self.upper, strict=True):
            if low >= high:
                raise ValueError(
                    f"The lower bound of {name} ({low:g}) must be below its upper bound ({high:g})."
                    + (" The bounds are reversed; swap them." if low > high else "")
                )

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()}, names={list(self.names)})"

    def _place(self, unit: Array) -> Array:
        return np.clip((1 - unit) * self.lower + unit * self.upper, self.lower, self.upper)

    def _contains(self, points: Array) -> Array:
        slack = TOLERANCE * (self.upper - self.lower)
        return ((points >= self.lower - slack) & (points <= self.upper + slack)).all(axis=1)

    def _grid(self, size: int) -> Array:
        return self._place(rules.cube_grid(self.factors, size))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._place(rng.random((size, self.factors)))

    def _exact_rule(self, degree: int) -> rules.Rule | None:
        rule = rules.exact_cube_rule(self.factors, degree)
        return rule and (self._place(rule[0]), rule[1])

    def _dense_rule(self, nodes: int) -> rules.Rule:
        unit, weights = rules.dense_cube_rule(self.factors, nodes)
        return self._place(unit), weights

    def _build_geometry(self) -> Geometry:
        axes = np.eye(self.factors)
        return Geometry(
            np.vstack([axes, -axes]),
            np.concatenate([self.upper, -self.lower]),
            axes * (self.upper - self.lower),
        )


class Interval(Box):
    """One factor between two bounds.

    Examples
    --------
    >>> Interval(0, 4, name="dose").grid(5).ravel().tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0]
    """

    def __init__(self, lower: float, upper: float, name: str | None = None) -> None:
        if np.ndim(lower) or np.ndim(upper):
            raise ValueError("An Interval takes two numbers; use Box for several factors.")
        super().__init__(lower, upper, None if name is None else [name])

    def __repr__(self) -> str:
        return f"Interval({self.lower[0]:g}, {self.upper[0]:g}, name={self.names[0]!r})"
