"""Automatic gradients of a mean in its parameters.

The complex step is exact to rounding but silently wrong for functions such as ``abs``. So each
parameter is probed: differences at their best step size are the referee, and stand in if needed.
"""

import warnings
from collections.abc import Callable

import numpy as np

from doelab._checks import Array

Mean = Callable[[Array], Array]

_STEPS = 10.0 ** -np.arange(1.0, 10.0)
_STEPS_AT_ZERO = 10.0 ** -np.arange(-6.0, 16.0)


def _complex_step(mean: Mean, theta: Array, index: int) -> Array:
    step = 1e-40 * (abs(theta[index]) or 1.0)
    moved = theta.astype(complex)
    moved[index] += 1j * step
    return np.imag(mean(moved)) / step


def _difference(mean: Mean, theta: Array, index: int, step: float) -> Array:
    """Return the fourth-order central difference."""
    move = np.zeros(len(theta))
    move[index] = step = (theta[index] + step) - theta[index]
    near = mean(theta + move) - mean(theta - move)
    far = mean(theta + 2 * move) - mean(theta - 2 * move)
    return (8 * near - far) / (12 * step)


def choose_step(mean: Mean, theta: Array, index: int) -> float:
    """Return the best difference step for one parameter, or 0 if the complex step is sound."""
    steps = _STEPS * abs(theta[index]) if theta[index] else _STEPS_AT_ZERO
    estimates = np.array([_difference(mean, theta, index, step) for step in steps])
    sizes = np.abs(estimates).max(axis=1)
    rounding = np.finfo(float).eps * np.abs(mean(theta)).max() / steps
    # The error of each step, judged by the next smaller one and by the rounding of the mean.
    errors = np.abs(np.diff(estimates, axis=0)).max(axis=1) + rounding[:-1]
    relative = np.nan_to_num(errors / sizes[:-1], nan=np.inf, posinf=np.inf)
    best = int(relative.argmin())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            exact = _complex_step(mean, theta, index)
    except (TypeError, ValueError, np.exceptions.ComplexWarning):
        return float(steps[best])
    allowed = min(10 * errors[best], 1e-3 * sizes[best]) + 1e-9 * sizes[best] + rounding[best]
    return 0.0 if np.abs(exact - estimates[best]).max() <= allowed else float(steps[best])


def derivative(mean: Mean, theta: Array, index: int, step: float) -> Array:
    """Differentiate in one parameter by the method that `choose_step` picked."""
    if step:
        return _difference(mean, theta, index, step)
    exact = _complex_step(mean, theta, index)
    broken = ~np.isfinite(exact)  # complex powers of 0 and overflows give NaN where reals do not
    if broken.any():
        fallback = _difference(mean, theta, index, 1e-4 * (abs(theta[index]) or 1.0))
        exact = np.where(broken, fallback, exact)
    return exact
