"""Global maxima of the smooth functions behind the confidence sets: a wide scan, then polish."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from doelab._checks import Array
from doelab.rsm.quadratic import Estimate, lift


@cache
def directions(factors: int) -> Array:
    """Return unit vectors spread over the sphere, from an additive low-discrepancy sequence."""
    if factors == 1:
        return np.array([[-1.0], [1.0]])
    primes = [p for p in range(2, 100) if all(p % d for d in range(2, p))][:factors]
    normal = ndtri(np.outer(np.arange(1, 64 * factors + 1), np.sqrt(primes)) % 1)
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def highest(function: Callable[[Array], Array], candidates: Array, starts: int = 3) -> float:
    """Return the largest value of `function` found by climbing from the best few candidates."""
    values, size = function(candidates), candidates.shape[1]
    stencil = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def downhill(x: Array) -> tuple[float, Array]:
        step = 1e-6 * (1 + np.abs(x).max())
        near = function(x + step * stencil)
        return -near[0], (near[size + 1 :] - near[1 : size + 1]) / (2 * step)

    best = np.argsort(-values)[:starts]
    climbs = [minimize(downhill, x, jac=True, method="L-BFGS-B").fun for x in candidates[best]]
    return float(np.nanmax([values.max(), *np.negative(climbs)]))


def reaches_infinity(margin: Callable[[Array], Array], fit: Estimate) -> bool:
    """Say whether `margin`, a function of z, is non-negative in some direction at infinity."""

    def far(x: Array) -> Array:
        return margin(lift(x / np.linalg.norm(x, axis=1, keepdims=True), 0))

    axes = np.linalg.eigh(fit.matrix[1:, 1:])[1].T
    candidates = np.vstack([axes, directions(fit.factors)])
    if (far(candidates) >= 0).any():
        return True
    return fit.factors > 1 and highest(far, candidates) >= 0
